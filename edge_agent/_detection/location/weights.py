"""Written by training/train_locator.py: each array's shape, and its float16 values in Base64."""

PAIRS: dict[str, tuple[tuple[int, ...], str]] = {
    "score": (
        (24,),
        "9CBQOWC0vDEEttg0TDR9M+u2D7VdtM41G7HfOku0Dbejtu2zvDa4NPU4CzbTuD22",
    ),
    "first": (
        (75, 48),
        "mzakLA8xUi3UsAMxkx6ZMzQ0ojS/NCYwQazBr+mr+LG/nyS4Ai+4tG0pArg9qiw1QTiWs280W7fPuFixs6GEJ2qwozRVMA2wKjIxE9uvLiyQ"
        "qzqhNTl8lbWyXbShIberYSrJKxuozSw0spA4lavxMqwwzK7KOL2w5KraMa6YITaDtu00EpWiM1io87C7t/qluqz4siowxLHHLKE1dCuKrEs5"
        "uaiHopqlW7JkLHoszDJvMoOzATJhNNIuRDBJr5Uvw6gusoYs5LGILcc2xLYBuPszcLaitXwuNrCDNje1wqsmKpy4DKhdNyov5yKdMEG0B7BR"
        "s1OwvjF6sWu2rqt8sFa3XbHINWCuGrMhJAS0dy7jtKUtPjKqqjs2cTBKsM4yLDlnrss3kyq1MEc7Hizks9ElGDJVKrE05TEVNIkwficuLbQ0"
        "iDGLMH810q65MRKsErCArzqxZChttIWwFSj0ML0yILaLtOkxCpzVsJytPK/0rJkxiDLwNb6uIiKur8sv3iqQrPG0MzOGrBIoSLDAqjSwvTDh"
        "MIIlwiy0KJOxgbRRLx2qqiQYHfsyDydeqoqwwDZGq760hi1vLfys2LRqL04jG7TzrW6voy1rq1IttzPVr9CyNjDGLsumGC2ptUc0JrNBtBos"
        "6DE9r/mwSDaeFnyt9igMMl2q57LuNwyoETCaNE8y3DgosVMtWDTkroUpIK53M0evvCdurcI0p6zQMuwsuKsmL7sebzdfrnWoGLWaJLonGSp4"
        "MqcpwLVUsCawFi2KLo+yf7SCqaApsLMbKBU01bCgrbE0nTYftDE1L7IWMX4oRiylKLE0Nyi2NIarUDM5rUqqBCADqEIvFrGVKSI0R7AJsp2w"
        "taqKtDuvlzNSmMOjTTBxqUmrrS6EMXI0SKj4NdMrxy99sqSvKS+lNHwu3aqNLZaehrNeL0elTLBxLf83sia3n8MrDi0mJmWgIiwnru8pC5zC"
        "K/gzF7HpsXUyQaWyr5Y2DjGZrkGzPjBQHTCt6rD+pna1iDC8KYclWDAmK+ulvSkSs9u1qbUPMhQuh6qMJsekbK23tDUxJSvCMMYvhLI6sQWy"
        "5LRyMnqw7zVItKIpeSYttECKgLPRsmM0Ci/ntW43HbHCMiK1Hy5OMfCsNCaTtDOv/jSELkEz6a0qM/2riTN0sJ4tDzOLNiYrgbGdMISqL7Uu"
        "LgOzoKYDstY2vCHBLyMw6ipUtGYtSJ+TMpqn6S0FMM2gBa4gs2YyAa0zrG4yujIZM58c6zBMM/axkKy8rAGS7S5ssICyKjF2qdMyZajOtJE1"
        "zLU7NFY3NLFZM6euECixKPKy3rfzLKe4o7DYtgwlZ7tmLMS0eaUQKoAxVbe1uTqoiKBxtXqhWZd6IzuyTyLpL4Gn8q6QrhAwvzNttdup/LJX"
        "LD2vt6TDJlexjzV8rnWvEDA/s/q2WCzVL6o1OS+5MaGx/qKOLoCyeCzeIuc04SsfspUzajTaru6v3qPeMIm0l6yHK9ywGpmUrnOobiG8F9i1"
        "qh+ItCe1QzNpLs+0G60UtkMxjy1irdI3FbSosLE5vTMyLYCzoasFsR0qtLHRraEo57OzqNQuKDFqLko0NLANOBQbsakhsB21LrM6tJm1/yrn"
        "qgMrb7EYoYQmJzEAM6CkEzRorOGsQTwqK/Quoa54MRaorDG0MWmwnCQjMGap9SVKsAovr7Uit5skPa1Llfgwd7GvtI0z1TDNMWK2rCmzKfmq"
        "EjJ+vBSzfSdtLcotES67NQ21ljDTLSexuB5rr5A0pq+HNVIu+DYLt2wwRKQiq+Ue8rGFLRwsKKYzNQ6uf7dEsSuw4zUuNeQqzKcUsi4o/rHW"
        "Mn6rjpHat5c0dS6bMv2wdiVQLFqxMjP5sOy0DrTXNaUeaLB2sLYy/bPMLoYu0qyBtM+2VLTEslW3OjOIsKivLrBuKdYsN7FYLqmoujCeK5Mu"
        "6bJPLf8s6pisMw8u2DUtqqItdjKApNkwbinTseg2VbK4Imws8SS9si0xR7TpNF0kCy0YtWUzcLIRsrS0ESmgrP4uUq0KJ5mrtLJrLNKcq69O"
        "MXUxdbhLuVmtMK01M94oVTZRrLkyaqU7uvMwYaxLq00gtTBXJ7UpkqguMKgk4zQGteqqNiyWLGwr+bV6LGwtza6ProQswLMFuLW57jOOs3wv"
        "8DBElrC2YLLrKy2q/q0ZsX2lSDNLMTYvtjBDpSSyoq8YLCu007GCNTyyVDX8simxUit4J4EjgbH6s68wvaimMPoiZrHrrGuzCLBTMnuxMLFb"
        "t+urDqUwNFUx26oLsfCrrrBvK+0tYKjatQAbFizssKCrSaiCrN4sBahxtCIlVSfkjICoHy0/MPEq5bK8MNatQS9oJZ0vkzEEs5Ok9KPAMt2u"
        "fyhFrNGnT7UoMu6uMKpCMJ2wQioTrfKwxK+YuMYhxyaCJ0YxPB9MrX0jlrR3LM2gwTbSMLK0UCpJMFkhKrX9Jze2LzEDsfSwELREsLErH6cn"
        "rJKyJTJys86zy7gDNEo23TE/s72tGJbdtLklZi3Wt5GoArkrMKsubrCYrfIqGC8ZNBI0C7RovEW0mSpct3YyAzJjKzknc6wWq0edvquBLp2x"
        "96n1KrcgJjTcMZwtvjRCLC6zHLMMLXcxobcJn0MzBDQmriyo0LJxMUA0uCp9MmIiADO4sIowKKykMoArDitLJqEx6rCHMV8wNK4srA81bjD3"
        "qR40myCaNmw0nisfsVckULSMr+gzAyMeNkwzKzLdNMQ0sCkENJkzbDHirOAyI6fnrdo1lLBqMLc0pSoPLWssnpUxK+iuwzDerGszA6vvKzut"
        "qTFZLsSv5zJUqkkxB7Tzrym2dq1QOSixV623Ncqla6UDIW0x5zHTrc4vsjAHtve0mLXWN4GyoSzoL+q0h7TVMHIxGza8r5Moz6y2sAm2Cbg5"
        "NLUxNrHtrEetmy0bIoMysbSspC0tDyhlsZonKqxoOGe1XSAkMGwtFy2npgitEaLbrFQo1THwr22zwbGOtt2xWTVLqiE0DK1MM+0xCi+SsHe0"
        "+TNoLECraDdnK20uPTRSsbIwISawLoA0krItM2I1z6qLMTYw4Cx2LAwgpawPMQkwUS3wq3avVi1Jq5CiJDA2qlUuBrUbpWUg0a9vMOwstqav"
        "p9uucKpTLBcw9yjKsIyxIDHoLL2wH68itq2wIC+7sauvZCoUKb2s8ypxJlKtdK7hpWyp0zCfqKG4BClgscAzvyTbswwvgxdGMr2PR6SQraA0"
        "KbbUsj+0OK5YLasxIbjTKm8tLTgbs/00pbU/K1Ixc7UJLuOtVDSTNCyxdhfjNZSzTKrHuFEqbKrBKpSwNi1KrgE03LGxKEozxDHVKfOnfi8o"
        "mfiotCYbsP4wyaxCsj8z5TGhNGSqZzODM/ueyC9CMEsoFTERrqgtvKufml20IjT8rqGxSTHjsMooB7MqrR60J675pquvQTTOtjiwE6zTrB4t"
        "fTSnJK00FS61ok0v+TCELv4qiyZ0sJsprDT1K1+nEzDGMTMu/jA/LOEuASmrr880pyMUlSCq6KxHMKYxsqI1LQ81Qypwr0geULSvsv+0i7BV"
        "MJsuDTKvr68tBq6wKSGjljXSnVOy8y9RKBUo9yrGNvIvhSsLMxmYtDOepCMV2zU/NLawNbKqNhWvnC8JtYI4LKgYr5GqIamlN66yXrREsVow"
        "XbVCo/IykLAxrnkqpq/7sCS1yjEfrD4phS/1La0xCTSrrFYxOLSHsKgr3Sdll3Yzmy/0Lt2nWbDBsQes96uqMRw1tShKtLYy8LPdsCqmeq8O"
        "OFywUrUtsHwz/SzjNI6jLKSwMie1ky9fptUvMq4gL8SusDSfKtmsL6SLJ7GumzTjFLi1OLEzKiC0PS6BIKs1SrTXNNgwQKOzqLqu26ntMV2o"
        "j7PkNQAtcTQDHWy0l7W0MZYx7TdMN/WsHS42LCYwSK7IK+EvmiebLFUy87DwrIi0364bMg2pIS4Lrj6qEiATMWY0xLL2MRiyLSottHIyUbNs"
        "MmCo+bI1nSc0SikOMjWxrLOZr9Y1rCwutEKzqTBGNBowA6hzsjO1wzTbFgQxB7IEsYuv0bXrKS4lyDQEMbC0g6E8tXinUTB/MnGoTyp3LRSw"
        "O7MhNu6z9qzoMaAsrzBhM4qk3yQgt+imu43NL4OlqbY7s0M4iKZuqLQzGiybrPSxfTKLqAi4TzB0Mm0137UftkgrsqyFtUo01qziMJqtGrno"
        "r8K2HLMuNN8pyzFvLccx4LU7M26wxLA4NUgwD7HppGaoqK/ltLkwZKnNr8QlYrGqryanUjFBoGO3Q7DVq68sB6pBJags8K4rsAQxPi+crmYs"
        "SKldqyoxcK45NcUdKi3gsiG1NLV0NFarZDAMMKmwxaqvKOaxNaumr1+1aiUsMr007rTlrzev7DFcnEKvG7JjrnkzYzU0roOxgDA5tr+qDSpV"
        "MK20h6m/Kceo8i2asL8ieacNKCW397BUrRC26jCNLAO6rre8rg0yWKivLpsy2LDssgazfS+xsfcvsy1Wr9MrJbaetZUylKxstNqpbihfLjit"
        "v60jmielra0UMg239KYwqDO14q6SMSw1erJXMSug3y+/LMMwcSjKLI2sxK+AM7qr8awsNNe2ly9yKauuiamDMc8akK96KH2wmTT3MYWzqSbu"
        "rVamALLqtDksuCGrMCO2BC3Us2ewuaEhsXOkpqwGnrSmjbAfM68peyiaMKGtiq3bs3MzKbbTqxyyQySbsjknOy6BqyOuRTVrImSnF7VTsSso"
        "PjXptSqgLzAsNVopVLhhsVAq9DRfuI6wWLHoMCMli7Luq7Myhh//JlgqkyvuJhaz25YAMtOnHbJbMUO1ATdvmvOugzGtJd+zOTRDNiSw8abN"
        "LXmnlDQytVsncCvELfIvW6zJrxe4O7T9rTyv3CRHnmiwiywFsXSvF6fZMbgmRLRks8Yu4aXmrwS1vS8TuDSywquJMRiscbgeLba0eq3VMU2d"
        "jzHcM32zszEop5Azcy6VsJwfbLJVMsk3KjAiOKon9TWcqQ6yzjO3togwvyj/NxiunR9EL1s0e6uyrLEzWZ+YKJMwDKTnMGutJjOHpXU1yjXc"
        "NTO1eyQCNrQq/DEcJbgz861orNQxYLalroiwOaT5rLe4pzWjrqKsaLKztPewzK49FEWvr7T5Mlssva25K86ptjD2sewqcSi2rZuwMTAls7ky"
        "xychswyx6iyUtHuum7JbMAQ2FrhEshmx7in+sZysBK+DNh+0XzToMmY0y62jOJs1DyxEMz8xoTYjtZqrKSSHKDWr4iBiLNoqBa1wrXQd1Da9"
        "HCYmmDEBIz2pq6plJO01kS3or6yl/64BsIgwALVxN3eowaoTMTk0cawEMGuv+y0VNoGu/DE3JsIpS60gsWOuMLAaNSwzmrE/MLyoyK+sKqer"
        "T6QkNH4s+DFRtKAvADQ/rj4gv7DMJ7GtczDeNVswsq84JbOs2afMryWiJ7ACKKqngSrWKxKTkjG1rewyT5FrKvCj67OpK98y4C8HLMsqHi56"
        "MiYxqK9Ar+AztZ/RLwswWrgdqUKyEzVGKkW1ibRrLP4w5LIzMlSylrP7sUu2oixhrw8n/hMtuA6yh63Ot5gxba6XMua1gyoFLSYrUajWsOer"
        "nykzsKMy6iSyJOewHLEPK1alsSx6NzW3YLEZrs0yKiy0NKUqES2hK5c3CijgNLI3ByuwKlQ11TfWrxMnwrSJqVAxeimPreM1arN/NR824zWy"
        "sNGh4zZerkkZeyPPMK+qNLYRsu+1mLBPKhSxC7WftgYw/7FJtdY1zbHSsLInnbAyNO84xa+QMnWyM5U8FZ20Uq/vNgoqx6xeNwYmvDcrpFq0"
        "qayEtKyturS6MCgxZ7OMLpywR7CLrzIupzUZMKCsWCk7JQ4xMiBtKJ8ztyNSpT44lzTPLd4tn6bpqDq4/q/TJEs1ETHerSWe6q5LuIAx7SV1"
        "KvCo/ixoNOa0kKHnLLWwWjJQJiA0wynqIcuyIiPxMoe1IiPRsxQ36DLTruW1AC3gslk1MCrXLV+l3zgnraulCSQtFuCszi0MMUqdGzmVMMwt"
        "azRrrRU17DVoMU2zT7FULuosDCrxJXY5Ay4IsK+teiWKsKujIDAAL88wjzfescmvfSkYNQqzQbJ9rAM0khyPMxc5NjsSKO4z/TKOsCawiitp"
        "seYtrDFWtCyxirBntPk2tJucr9Q1ZCmELq6nfLOhMIAwLCWvKw8uMjKmLC2tuKZLq2axNKihMRk3ibThMCez6TJWssUwyqweLGCvdjGMLSsf"
        "Vq3xpdC2uylcMZqsxia7Mhet8Kwgrr6l/zNgq3CxzB4QMaijey8QKOgvBKzRLz4xmzIbJ3OwAiPysYGv7KZfsFsxyTJcKQw0BSUerNuyabTF"
        "sRqzza2Vr9orR59qtAC1CapCL8uxkbKIrHuvOS+5qMAzjjNUM4yvCa7UMX4uK7BsHWYRcTNKLlW0Oa9+NYkjYCWOMh0vwjDgtMmkyTEzrfe0"
        "DDU/Lhwi7bEOsB0w7rA3Mw2vcjSnpniu7qKZtK+oJDNqqtWzya1rpgGrjDARtI8qSrEoqz4y3zVBrguy2Z9WJ76ugKvhJWklp6/RrSEypirC"
        "qLezSbF7MhunsrPdsq4odyeJpLWaIzGJLROz+LE6LNapma1or38wUDSxKuQk56nQKUovUrh0MXCzUy/zLBKzRaeWMsAuJDDqLR4vXi7krVKy"
        "hTAZMCes1bUJNHQpfDdmMBAtDisFtOkqNzbKK0KwSzPAKNUxD7OjpYwvy6x/KSYxRy4ALyGuZCzdMEMxh6krqzS06CCWNM2zZy1SM02wQzPQ"
        "rz6vjyX/LH2nLDIwKFOuBKUdMwMw/bXOKgwxeyltslIzojFYtC6v1K4nr6Uw4Czgsyw0RqtpKKivqzI1Mu8onK6RM2YtEzMDr3c0cDQ7LhQ0"
        "EaP9Llq3cbEJKvAo8zBcqyUtC7JVtZ8usCkhsWG2fDSRLSMo5yRkIg+zoDLLrDYx4rGAHgqxEZtTMdExwbYFsJAyUrUMtEu0xTDKqzekmDC9"
        "MGGfkqdKLbMy2LBPr5SlPrIwsIozubRNrX+zfDBLL+wuLRudqWurcrVSL9QtC7RvLR0yAix/sRWouDDnqq+yRbLEseYzK7DbKv8q5RTNq3Cs"
        "ErSEoqwt6LLnKK01z7Qboz0tKy4xtsowr7INL0yzqrRusfszLi77sPW2MTTOrCa2XjKdrOo177EzNeW19a/2qOouvjFEsW8rXjHns7go6zO7"
        "s0gwiKQkJ0kmBiPAKOKzw7GdJlIs0bFBKDOzibTrtgAgRzU8sn+aULQMtAioZq4rL4sr0i30sEiqyC2YN7wpODTYuKSulKysNPC2VzJJq7Ip"
        "JC2PrdswyCzjMNKqCLAAKsC0S7GGNKmgEDXtMcGfUydjKrU21i5pI1qsSjUKKP0wpitoMjKnNrFmNzuqm62aJe8xJy6CMlEtW7QlJIKyBq02"
        "sfUnG7MaM20vjqmlImIsdy8LLDCj0S/cpb4nD6b0IpItx52xrcmw/jX8MX0pPyqON6GtO7SzM3gZMDChLX6rJy3gqcmnzbIzL6SvCDFPO6A0"
        "9ynwM6Yu/qkiNBus3DHRth4v2TJ7Llq2OqMRJ+Q04rgALyUcnC5fMUow6CQ2qPi0YK2YsaE1wLIhtJyz1q0DNzEvr658qXeo7TJhsrm1GCnl"
        "MU6pKCtDtp83ep64LjKrIzRMMHAnlLXuLYIgrykksWiwYSzrrC+y4rOHsVktiC/nsci1fiddrfcjaTFNM5iwJqcTtC6rubA4roUvuDJrLtsr"
        "SzKYsVYrPCUTrz+vkykUnyIt+6rAKR4xATBKuMa33DZRskQ3wC1YHyqyqrMJMvgtYrj4td0xoaMEt5uuwjh+MykwBDgSsRcyQ7T4MWotnzBX"
        "qle3bKI1qBE1nDIjKcsvqq4OtdwykDREo7i2mDWiMxQ4d7WntX6tuSL9NVo0OxxBNCa25LNAM1M0RziXtQcywDWmoQ4sv7I2HfwySLGSq4G2"
        "ACbIMQesrDZDMKiwGjCYpD02LjGSJ4Euxq0JOMSrQzRTtV4vlbJTrjc0myjFsSmyODAeKd0t1y4XqOEoSyqzpsow1y0MLS4q1hsmNQa1Q69e"
        "sOE0AplJr9kgGDG8rQk0gai1rnIt7jAfrQ6yZjFtrZYwhyrmrruv2rHcsF0yFzWusV+ogpnmqiewRp6WMH+y7SkmrjwwcTB0LBElOjQlsVKg"
        "sC9AsR+qX7IvsQutNKrEMDizCKEVqBqkoqjhKIQsmy85tI6uELKXKKmwLDFUrdgp9rXrNICrQbGZM6IsODT4LCOslTHZrUOhJy7rsaStxq0/"
        "LwCpDKynr8k0czORM/GyY7hMrGmpX6xAMSC1NLUQLewgLqqKs3wyaTSVtMm1pjL0rbuxorbjq4gpZiazMV8smi9TLaU0TjEXMeeuDLVdswCk"
        "pq59svOsKTCNsH6q8TMhqWA2dbJOsKo4xDdCt0IwTjWPKCs1+raDMU0plTdfLBgy5jHEOM0tYzF0LpQwdDRNn8srDrRCr+80Cq3vK/Q3Z7vQ"
        "sq40ADM8tTE6iLRtuRmzKrnyqfCdSTZFs8428KiSMneydTbntUExiCliMi0o0LAZJn43EjFys/I5zKmVq2UlE7JzLPMtkDWhsDwubKrENfmo"
        "vDGFLnGsc7JorrM1WbReNLg3wagFsPEqpzAKtCcgY7Xis7Q4iTUEMQ6rFDb4qHQ2S6pANQa0HyJhMYQwKLgtpXm4lq2frXMxVq70ID2brKHi"
        "qy2sSbRhM6WtmzDsNTuvUbTOMES0ZS2ysJq1aTBwsX67iivUJW20NSXVsCOnkLZJsyS7ASjkNOA1qzJCNMg1xyxYsOwcHKGfLEq0uzNPM+Qv"
        "YCXvNYkxQyXbM2E2tygLKoSpcyxEKCSwSozHMgur6DZOoQiyYBjJsaGYcDqmN3Kyjq88sPG0NzPZL+cn0zxLrJcpYCtLsiywBakGMPCkWbK8"
        "MzwxmrLINjAxfzPwLBs2GyDgNAkyW7XxtW034TBfLW849DO1LKQ1WjRqrZ+wPzLNMFWh1TfVqCczQTS2LHY0bjBft+01xyg8Nj42IzXMOH2S"
        "Ia67MCU24SUWOOCtvx85pdY3KamHMMQsSC3Mqy81SKzAtUswALSspH4r/TG9NKa1XDSLtzcvHqeouVGwbSIxLF8wR7x5tJamc6ezNFYoizD2"
        "rKu4va8RLwm0Ya8atWw3+zE9sicpuDYoLpu06zVlKPs2hzgsLde557VarNkuthY4NQYxyDqAKqYxIq4WNbCxsbNjt4C5UStkK+StiDB6sZg5"
        "6DhntdCv/SpONl2ujzj1NdMdzTbNNAc3CDA6NRMzBjhUOMEwVrf8L8s4pDExKycvCKfoso8kIa4LL/otkif/NS0lOy8vshusJKglKC62TatC"
        "rMgmnyi1sc0wNqQbmQ4xAzfKrr4s9DKrLvivlzB4rk42NjItp8GuVyyXMXouCyyWLJgkNzBCL08qAq4CoTcvYixlqvkzmTRlNQipEjC/qJ4q"
        "FTiXKOcKuTOQNfY3UzFmKtKuDDJXqfMv76v5NnGwyS2mpbw2xzHGp/8xxjPhrg81kS4+MZksAy6+svIxQDQlNCwuV7U3L9ct",
    ),
    "first_bias": (
        (48,),
        "TTTWtcS23aeFpD0x9LA6qqu0g63Hs5sxj7IvIhOvw7CEsce45bf8MNIv9bRaNbguRC6msskverEsmyWzM7ISpoi39DNusGY1+iq8NbKrDytm"
        "slIwCTTgr62tkzXQuR0g",
    ),
    "second": (
        (48, 24),
        "MK3htB0sWhB5NO6wIrnbMCwkZyINMVu2EjOKtUenCbMum3QyOC47La+tMLMBsO2r1KLSsy0yKB+LM/Q1kbTatWmwTri3tig4F7K3JtC1nTBJ"
        "tbysBzbFNAKzsjXyKRA0prJwtTgtka2eICgx07ERrMMylbXHroetXbOotqS2cLT3NJazGjR5Lm2wOKKGrbw0GLB8rZUrYjH7te00K66hrFi1"
        "yLPVtpcpJCZ/so61FTSRtMiy2Kv/KWa1yTO0rMkkEq3FoUym4TOxrJW1nJPCsr8uKjQFtmm4dTIptu4wkTCFNQEwZ7VKrt0vRrgSsbi4GSf/"
        "MQswrbZNL1Qjo6RXLYusWTVdNdw2UTWeqGg0UCzttQoqM7RRr1S62KxHLTs0dav7rwWq+LLGtAy5KTISMsGypDMJLbmubzLMLVAxRzM5qfgs"
        "7rBtsCSzHLQoN9MkD7Mct24wajYEqUcxnTFMrkekVjYIMwGpI6mZK3M04rHVMFWsSSwFL0ewozLKsbCoLaxtsNKsuTDFJZgwjzDEKRg1Tqss"
        "Kk81azICND4wdLHJsQ2zyjRhMtokCSgMrsIwiKLsrAgrurVNMJmx7Lj1tdc1mzFbNJW1NrCvLgUsDqnRMaepbbR6uMg0diyTMyutHrIfNGYx"
        "yDA0Lsiz2TVfMB0v8KibpxMsoDEIOEEkGqtBNG2sQLFqMWI1h7M3JBsxIaT5tsiy8CjoMswjb54IpBqkQjEvMQCrIzTltOY02yy7qgg3gLce"
        "Kea0Y7V/MUq0RLIeMiutrTXhK5gxpLXKMAaxP7HPsIQv5KiCLZ2xerWuse6zBjgROAezlTe7s4o0JSq7s2G5hS2VtDI1+6zSMWy0kbRpteI0"
        "HCAyLO+uNRo1t6cuVzDlLuu4PzeQoXOwBrJqNCuw0SwcLMkwNjRRMB40W6/aqDowvS1QrlQcErM1tdepQTJKNEec7jOVtdWwbLCzLQmxp6CW"
        "MT+txbRkKfsy2SlOLFksJ6lTLaMuMDawM5M0y69YMKEvm6vZOOcpkCRmn9Ow4DOlsDAxLKEnLX6zt6kuKNQwdjUTIXEsiq1ytB6o1zKXNQK5"
        "6DRVrQsp/LO0LXO32K9ntrQzczK1t9a396vlsKYra7Wss2Gpmip0LcQtWTTnMle2CTZhKLGxf7E6tCwyBCkhsIcz+TKTtVop57J4ttkxbLHH"
        "tpK0F7SwrsSt17XaKfq08TSxqzAxTq56tAcxq7RcM4O0fqxrqi4qlTTwMRiymDR3n9c0ArG8IZAxUDRQHt6ydKj6rKIzobBasgerVLPQK8u0"
        "oi9wrWOttTFZLs0yTDGpMhIxWbS5re6y9R0BtA25S7V/sv+1XiFotXItOLefINKxhbXBLea0QDAtLra2SzZ+l3wwGSUYspKmsC17tv0wubVk"
        "r/yujacluJgq7jBdMRWqHDGMslS1xjaHrnKydisQtr80A66wMYIzTabAL661OzM5KS61Xa2Bs5o0WjXGMxOgSi8DtP0roDQ/NAA2pDF1rYwz"
        "/zWoK5I1LrQ/Jtsp7KfvNe8n3SbZMHypRrjlL+u0ULeONGgsIDQ3MeCxtjSxMlE01rRRMHsuqLhltwi1J7F8t1a3thDErg0xPbUcuFS30LCb"
        "NJcxGDRCqiK1pKrvLY0xb6pvM3+yf65CsxE3DrRbN2ExfLLhNB8eaDULrxYyVjAQJuiwSq2QrrQjSq/BrlusPrIMq/yy+6TuLI4z1zPQsJ4l"
        "YbIYMLA2xKRAtlS0taxfOX60PjD4MNG4bTQZq0ExK5cHNWwhtyBLIJoeKKXzsie4gqxtJaMc7rPXsfS37bE0rcqkja1mL+q1jjLkMBgzs69a"
        "rR6tIyaNtTc04K4lshWuSbbxrJ+rtSyDraUyVi/YLPW1LKoPMI01Ia3xuZavhCMPJUMyOjiRMqiZ8jTAmmayh65mN8GpMbQOsOS2x671KAEt"
        "QC99tIC6uSxJJSkvMDG+Lauz4bTZuT00aLQ8LBuv9iyWMVWzM67LNJyqOjWjNGYwviwpM/YyGzXmtJc0pTESrNkxYaqisMe2GCYBtNK4yi0m"
        "sEq0czIhLgexJzRjrN8rFKqdLfE0E7JIOZOfXLLir8QqDzOLp/goxjcesV6snbMhNKsqWzCFsDk1tqPHJCWzmyQerbAtpCV2uhSskqpbNKyt"
        "1aaHpIKv2yhxru4wa6R3MJSpLrGoNEW0wLFesei0hK/7syK1ybANJ/C01CrDrjUxtLjKtVs0Hrfhrci2gqiksLsxVapLsr6R16HdM5Us4y5R"
        "NnE3pzF1sI+qDbRnNfIrUzCxMhK3pjKELFK2nrDRqJqyX7Metw20By13NfqwebRzMGi1zTB8Ms2wkDVfrE0wObZIsp6wE7LTMukuza1ErTiz"
        "Ga3xrvSx07S7M1w1YTTfLGKxzqsnsmM1tK18Nkuzuq15rb60zrC4IF8vqbFdMEs08a2jtRA0CSuPJOM23TSvtG+lPS6fqmss2648NZ4sy7ZW"
        "tDSz+7AlNRClnKxpMQmwa7Ejqe6yNbb1szsvcTMXNnCgpDSZJtg1TyipMBWtvbOLpZS7Vqr+rboo1y7xqqg1wDRWqlssErIRsL80jTdFMnow"
        "qjRaubgtFTWZMZkupTNeMqW1abNlNHexT65Qr6YZkzPRs7mt3zasNJ2o6a08sF0tBbFEujatbDCrsF4x6S2fKhi0uyTDrqcvW7L9KCqxQioZ"
        "NeyxLLCOotGnsDOIMRO4SjDKuKuxVjF8m0Aq07TZswAm6a0pNFsxRLCdLSIx1TSjLqOwTTTRMLwyT6mMpvW32S3At98zmDY8Ma4sTLbbsLG5"
        "X7DZLYgyBLMqK4mxAq+HoKIhCC/Es4k1qjKktTezMat1qSQxybMSN4ayu7jzt+u3LbCPqmc0u62yqcSz3rSgNHir3LWztRA1zC93KEuxYTDV"
        "K140OjR7LD+qxrAntemvtDNWrzGmO7TkuOGz9zODq/s2fTHdteiwYrVLsRo786jML06yArJqt4K5gznwNViyWi6cs2wwbaM8NkKkG6zvMdWn"
        "dbIsthCwhClmMn20fDDuL/Ci2axjNsIyJ7a8tF6qQ7EDJ9o0",
    ),
    "second_bias": (
        (24,),
        "L7HsNA20CjSBNcWQnzE8GGEymjTIKyunmzIStAU1SK9npkQwESV6qDGpajDosiKq",
    ),
    "none": (
        (24,),
        "bS14qno34bj4NNe1K7h0OK+uSLHLMA04uDL1ppmUZDYDr7it5TaRJ4wsX7CBMLOo",
    ),
    "rivalry": (
        (6,),
        "6bDbvM8w9Lp4Ngw1",
    ),
    "rivalry_bias": (
        (1,),
        "uLo=",
    ),
    "centre": (
        (75,),
        "gEZ9uIA2npxgQFNCoj7TvXO//LwIR5tC+TtnMxM2Cqm8sjUsZbc4KYYoVTRkN0Y9VC2OtKk8tDeIOYq1VLd0vMDBm7+aPQ4w/TYLL146tjz+"
        "OEpAjjsiOMSw/LFuJIevIz1COEM6OrT3tNW5iMCKv6s9uzC6N6wwjDiaOlM3XkDgPPo1hbHTse8kIiOYQ58/xz+xKvQw",
    ),
    "scale": (
        (75,),
        "40AtOxw9TSubPW0/fTzOPK09WDx7QPk/einlM8k06DbAN282AjcjLa8thTXsNL48kDJQNWs9Hj4iQEc9RT/3PfU8Jj9vPnA2bzWCNAs8fj1m"
        "Oq06nTqANj1AdTIwMPk7gz28Pb4/8jzQPro9hT3QPm8+bDY5NZc0xzqiPG05IjtHOxU2oUGlMlow2zosO4490TgpM801",
    ),
}

ISLANDS: dict[str, tuple[tuple[int, ...], str]] = {
    "score": (
        (8,),
        "ZTqSt0459rYqth63lTnNNQ==",
    ),
    "first": (
        (18, 16),
        "pLffuqWtr7mHrCAyT7iLs3q1fKFOLDg39LTLMsK4wbCyLH2iJapluZct1DV1s/u2LygRNtA3Eaqit9ew3jPFMw20hDVZN5E2Tyj7tKQ4KDTc"
        "N1osBy+SsamkkSyeMI22BTR5NCa3orQltMKuQzeMtjwx3TFuMpkrhqi2uPcy9TFbMCOy1zXGq2+31a5+K6s2oxigr0C0Grb4NJI296orJky3"
        "gzQgsWY5OK7orPqrbS0UstOwXredtFkxOTFutOYtHDM8tmCwwTbpuLgyfrGStLEumrIzM3W2tDQeLf4yESh0NJkzDS5st8220LbgspmwRiyh"
        "sT0jEK48NekryzX2sLikm6mBsjI1RzXANzstLTJNrEux6bTUKMgtNSwiuF6ynCyiIaM0LiprLgMh6DDOMEcx3q+Hrc2yqjjkM5Iu8bDqNlsz"
        "CDSJMUIsq7ZAJoQqKbjXL6a0arSzKpWu2TLfsLusITGRtXA4xzFBKJK1v7JrOjmwHa/oM94nTa1vrcOl5yjxsnWznDbrLmGwyy4HsY2t7zXW"
        "MuUwWK2DMuOwbjYdI7mwJ7WuMGWwyJDeMfAuIKUjMS+xnDK9FWWzJ7hdsXA5SDhWLOcoX7v3ucE3hip6NLQ56Djyu7Q4vjUeNUQ8erOBtm+y"
        "EqtXL6m2hDUVp1OsgjIdNeoz16n8Mx+30jbTtL+zQK6btgm2EbT4N2MusK6XLOgyULRJMnswkq7CNxwxQ64YrXC4KrcPNsyrjrBDsoo3ELBb"
        "tBw48DMdsXEw",
    ),
    "first_bias": (
        (16,),
        "xjJGOGOx9TmiNMqddjE7tG04FThbOFKnvjT9NQE1JTg=",
    ),
    "second": (
        (16, 8),
        "RbWmNV24bzbxNzAwvKoXusS2+DaFsic1+DaAMYuzP7jZtqw2frimODM3YTVWuGglhDiTMcgy6zQ/NqY03TWzrqU0HiaoMr2tdDHksN02xrm4"
        "N7a13jjAtdm0IbHhOYUrpLUeJVW0mTKzNyIyVrgiLjW3ojLutdI0VTRHNMGwcqhau786EbdeN9Q2OjMBtDCyn7XlNjSwDzSINqc2ebgBtn0s"
        "HziEpW04kTO5MXy0CLf3NYWx7DNnr2WzEbWoODOywLgDNuG1/jaBOQk1GLAbuC+xhTVQti445SyRNWS0NDVdtLo2nLRGOPc1f7YFtuK0H7i+"
        "OsayYjlKOIQ7HbZHtg==",
    ),
    "second_bias": (
        (8,),
        "NTKzNhcbbDbGN7E0yjD+Hg==",
    ),
    "centre": (
        (18,),
        "ErZfrKE3H8GPwGTBX8CZvy7FtUJPNOg/ikA1LPdB+6zbvPi3",
    ),
    "scale": (
        (18,),
        "qz6FPAE4TjxvOpc85Dz5PnI8ijxPM7E81Tz2M/pGr0R3RDo/",
    ),
}

BREAKS: dict[str, tuple[tuple[int, ...], str]] = {
    "score": (
        (12,),
        "TbU0tnm42LZqt4c5Cri7ODO08LXptZE6",
    ),
    "first": (
        (86, 24),
        "OKpbJcG1FS3dqw4yQDOhLB6xgLQ7plM2TrFNLqKuMq0VMVQs5zF2NiI0xLAJMjwy+7U2rO8yuStrLGWmNbTtNyUujDFBKIq0MSxgtHGwIDI2"
        "LVGwtqcStC0tlK8drpyvdye1ssgCsyvUsNSyYTFMtHox6a0MLoi0gDTKMAE11qmpqD808rHZsR0lO6vmqAosDzBNs6+zPK/lsRyoYDBQOuW2"
        "grV7tT60FbepslEtZ7mBuHUvd7aHutmutrFtJiiwF7CLsFetUah5MpipDCnjMYWopbQmn74vibT3KCccC7Dwr62unyd/Lvivi7NFKkswezAY"
        "HrmwZ66QNhcv2JyWNHGyerVHJdsx7LZgLE+oh6zAsHQ0nS7ep9G0XbKxEaSvZq6RsCkpBa86L9axW7Q7NE4q36+Hqi20Ja3ZiRQs7zDWKx6y"
        "VDW8qAUuoh3hJcQ1CSgAtWKl/CcHJLGuWrBPMHknHKausi6qfi26M2EmS6tEMxusGq0HNBGtviUxsnw0VzKZsRwhjCoUrzKxAS71NtYmLLE6"
        "r7Atj69VIIWsYyjjJVy1YS1qNEW2BRcnLs0vMbH8sWWuUbKTNZkyO6pUMbayMTBBttoxPqi6ruYwt7NKOM0qciydNBYviyoWKl8h+LHQNMyt"
        "3rL3tdS08yezNZc0gK75LhizDjTpthO3ZiohtAa4lDj9NRw4Ra3mL2G0O6x1rNMrQR1/r4CqjbEALgW2pC+csJCtW6IxLeWys61DqpssI7U/"
        "qyssXy3rtDsxbrA4s1W3T7SYME6wcBxpr6uwjrQCsdCyI7UFsjC0crV+MjMsfCsKIsmmZa+kpE421zObNActGrBdsys1OrQaLiAtD7DPOIAx"
        "IjWVsqortjUQsjkkvTBMtsEpnzKzsysy7qovLOmt3J/9rsqyczLclvM02rT7qH4zKLQMti2tTa99r6AwJbAhuKivIrGcrYy2Wil+MZgoPLFK"
        "MY2uQjDfsL6xHK3xLwCywKdOrpeq9KSxsSgwiKaisNSmYqgiKHeyiB5KsJ8s+oz7KAcw+KliqoStKqJ4qOS0SyAOLNYrBSrnI4ev8a6jqq2t"
        "uC2qLJ4tVrHENK0ws7IAL6eyCSvAsM6oXqbzNTsjay50Ijqx0S9ltaMwXbRmsRqrGC+9Ky+zdDHZK8Gwzaq3K56vey9XpPuycbEwp+KzbbBe"
        "Kj8xFiZbr5EljjCwpzioDiVuIwGpabROtl2wc7Jon1mhiypKKzyv/SM3u7kvWrWDNsa0abHrI1kuUrVNsLKsM7M/KJGtnrMJNK6myrfrL3Qx"
        "17G+NXYvRqYwsAMuIDbPuPy45ax5KwEpHjixrZ61sjO1qiC4Hy2zMTGsPDLwMfgy5zAtMt8x1LHVor+zWy0GLkMcxCTcMmExhrH5KA20F7HF"
        "sN4wSK32NcYu+TOENiQoX62sO76uTDeetHczkCsVq9SwFbV6qkaxRqIttOi0sTrOJkovEK7iMSo0Ea4JL8+t9RzctECwVjAqMBO2DbB3MyIu"
        "FysFpbE0La/dp0kw8bW9LSCx5TCfNfGqiLVRr42wgjI2J+uuSbP0MUauwq8Tpogq+S+Qsuou/LExL+izxTJaMR20GzLHLD6ql7JZts60NKZH"
        "OCuzt7EksXi0DbIus5E1UTO4toIuAK/Xp6UuSjNBNX21qTFZLLKqtiywtRCzhLAwKJwqwbJvsJqz9LIbMgky1iI6K2gzii1asxwxADVrpAM0"
        "V6LyMnUwYKSxLmQwIS15MWmxGbB+stmwUrKRJvurfTTgpXsn/rR5rh0vNitYpwsxQKjprkOjRyifLC8jjCxBsSyy/iwwr62pwbGnNCiwESsp"
        "Lpo0ZbdPs3czXy/vsDs3J697L/AoDbFZNGEwKqjaoG2qdy3GLtMwwjReKK6wZatRLG6xs7aLM5wnyqNgrNmqUSK9MUWwErMUJcUuQrDsrv+x"
        "3DHOMEcbcDS4MJyyeK9wJDcs+bQjLGWzI7OXpX80PJkYMpkwlrIeMrM0rSvhJQM0N6hurWGoiq3rJ0W0vzHKt98zk68Wslg1qLQdMAQt4zLH"
        "KISw7TTis9C1thVGookv2rU5rfgz57RArcwyhTBXpO0YazL6tJgxPqZpJvAuxaw8qiisyK+/HScvZDOTqCYy1iHbryKsvqijp6sjCrGeNWge"
        "/i4/ItouI7EWsHCsHLBYr4EtBrKKsVUudCx8LkuvbywCteohca4FMEiy87CgLuswRCepLss2Lq1DtGQlhLJVMDIqaZ+9MNks8KZ4sJGyGShM"
        "rYGlITNBtWiwnClVsBGuIDeaLPk1k64/Kg21STXaK16nhzPesdIxRaxxsDmxRSnorg8rFTTZKhupYrDntUezvzXcLaYrnjO1sNKkpjAKMNWs"
        "pCryHpKzsx7Ltuqw76visQ64fi5etcgtgaT5rcugrTGqLgsuZq4QLrUskqkTLQInA6w1tKCt6rGxtDcyTDIvKb6wnay3smkoiC6gsIOxpjBr"
        "M4UwLy3csbOpx5xxMlqbTrD9tcIs6qpqMJyyEzLNr+E0X7LAL0w0bzSBtBsylib6rbMqUTXPsG2odShxrISoTTSEKQEsWK75r2syHLTjsTOw"
        "L6cYrDwwUbEWrKWyWDbWMuqtMRxOsRI2di0LMTWnOK4xLzCx366SrhS1Yi5lqmu3I7QFJzgw0jSnsW+1AbCHMTix3yBPqQOtMLSVKXWNLy6Z"
        "LoGbSLSZsFIj369mqeWtBqsiKSeqhiZWKgKwb61UsNgqQK3WsIIwUjLKs9osGquROOAwySxZM142sLH4LzSjqbDzruOtiLLnsWyvaLCQqYij"
        "F7BUMaS0aiocqO0se7TRLOSu2rU8MvuvBqioLjayh672sIwo3alkrPK0UTkcLYYjyzABL2ewsS1MLfYuey+8MRgq2ysKtK42Bqw3OI6sHTQo"
        "MYAwTDNQL2cY9S1AsIUyzaBtMGc1CbXVquKm/amhmZwouS2csFIkLSxwto62yKnEMF2wJjFTLEIvHLRMsZowQi6Hmic2dycCOXavdzstLagt"
        "/KJzLnkiYy1DKqkso7RorTAtlTY9LAq2Ki14M6S1/jTLND84RTIFrJAuWSVcscAu3C/rLUiqAiuUma+stqMMMts0vqxqtoCzRakkM9m2STVI"
        "pSSyFawgrYosV7E3tNKuPStULEEppjFbss6uFjAIK5YymawcsMauNKhzNN+yOSTzpmuxoDK8oxQhaLEwqO80TzVJMfeyUZ6ktSOv8KoMLig0"
        "xywPtOIuH7EvNKivlbH7nfKwH65CMmUwbi3MMTKuGKzOLhEvEjC7L0oyATU4L2yfJCsJM2mcOrBVLbUt+63TMyCxJ7O/MySxQy7UKl+wvCw4"
        "rdYtxamFrMWsgCz7MRkx+iijIN0lQrANLS0sJrSxqdW0Wbi7tt6qabTXqNUySi/ppiytzbFgMyot0i63MpGvoyuVN06wCbSJsE8pbrPWNT01"
        "cKwNMCkyPzAClOOpwyxdsiggdTWAMQA0WTRTN34txbC9Mz63iDMvNWyz8TCtKlGj1KEzL9QkZK2YNMyDyC9dtMKvvDGjKVU18zBtMkWybbLk"
        "LRssoKMKMausXiWKsQWkQLVYMI8mX68KMYsyULDusrS0Fi6Xqt00UTAANqazXbCHMM4rmrCiKGOz4ZnTtZErirIVuHGlViY5L2Ci47LeLxUs"
        "ryx/sEkyuzGws/Wu0SGJMi+xQyPptJgrZ7LLr4arsaq2qBwfIDD5tc+yqrAXIUgrQbN9qOEqsCRlNoAxCynhsRe2665LMnerSzCXsVKrb7a/"
        "trQoirD6MLgs0C/LpUywBLUUsfw1g7CFsSS1Li6PL1KxoTZUrkCqfLiXLJmwEavDLOww+zL6sBmxPCqFtZuyCDFyLw8sfil2MCqyp7L/Ijut"
        "SDDAJywwPJ1RtSUuRDFfLw2pPzKyr1kbjDFztLYufq3OMBuURrSYNGA1CLDhEfqxUS4cNOkw/S5+t6msEKtJrNQvCDSfs/Ok1ybHLQGyyTNB"
        "JB8wzzC7Np+J9CSZMwcu1S2zre81KiFst2c0Ua/2sgsnLzbBHi0pUjFZMaUyXrNVLjcq5TPPLSWopKeOq/mqnKJGL14tPKtKsrizN6qcshOo"
        "ySBBrru0p6nWtCYuy68AqI2oHDI4LTmr7zJyKh4psy2xMXCzlImootMol7Q3NrU0vrd1LKownDIAsHY2ZTQpN+e13zaXqIyskjYYNNCqz7K9"
        "NOsx0DPwIuMsJzAVsZKthSLZMeElXbEes3yz6iV0MO+tv6+jr3AycK25M9SYGjWSMHWwzK7CL2GvBDGvpoqsxTRaqeywH7T5sT02VTJzMWay"
        "xDaVsMgvdLLisj6wcjB0LRcyFCVOrfiwYTRgLGGsVjAJMdqsRq7wMuC7wLDUtfudv7YYtkkuYKwTtn604J83MAy1PrV6LjyrkzKNNOkpPTY3"
        "LEixzCmcsJEvB7HUsPSxaiQ2sggzFKiRNFehNqx8MJ0xbSrQMwcttC+sN1i0samYssYyLK1Fsj8vlLS7NpUyCS/fOfw1wjjzJ5owOLNDLhQy"
        "yLA5Or8zWLBYrKU+iLEXM6c34zjSNtez2jn2NIczwbY6MkKu6zvzNDs3JrRnNVo7ubaeOZE0ybQBOAatby8RsQuu9LSVo1Cwra9QMY8t0q5V"
        "Mtyzd7VoNbcr8a7+thmlezj0N7okRjTUL582MK7KrFAx47EopDuo06IjpAgwNqrarISlNTHypye2AjBkJB0zAbKuJKe2hqF0rImu1bAWrWCr"
        "RpsRsC8umixjLXCoOSQZrLQuP61xqCguYjFZniunbLFmL1UlrLj3Nass5LKfrrMh5rMtMS0z9aygMg4vOrH0rd6ygTB0NBwwH7Xdq2wgGyXZ"
        "KEGklrgtNfEsWLWcr8atrbMDpVg08a+wMoExbzTPsPK3sDLfM36oGrRmLc4pQrBZoS+tX6zKLny1hiYWr7OrfDSKsbqrl7RkNh2xZaVWMWOz"
        "ZC4DqaowhK8qrKk4B7KGKkA08rhnLSKx0bHPsb6wTascsCowU7ZitQmzrqxOtFQhdyRGLF23sa61teiw4LTxshywKbfHJDSyuqsZq9K087OQ"
        "sxaxh7i2tfK4ebI5MmEwBLASOL22czE0Lc+uCLL2oAs3ZqGOLsY1cK3zsTE01jRXrpW3Zym/MWGh3bAFNMEwGpukrxmz5jEGq5ks6wXhG8Ux"
        "ebUBokSxrKzFNMQfZS2trZ2wGR3fqsMw2i8hqdy0CTCmL0UtVrJWuNOetrBEsSYw66jOKX4s/qUBH9Sw3CzPrRuumTPVI/q18jLEKSQwsTIM"
        "NBqncSoRLdecESzAuDgwcbUOruIrtai/r8uz1TP7rposUDMYsWq2tTLMIX8jgSLLMm0jszBgHH0VTi6Stxg0HzMjKBereDJupAa1YLQmr2Ip"
        "w7UStfIi9LEoKJSsJrUJsZEzNzNnpTMvHazjrkwqzrWNLaQ1TjSuupG9qbxQqa4sKTDjrEW3ZimdsqK5T6wAteS0fiSDuJQ5haaCroKs",
    ),
    "first_bias": (
        (24,),
        "vLFUsSW4s64Kqt6t2rK5M76ud7O5tvm3JrVXsaawBqgFsvuyta/ysXyxDq9kNK2s",
    ),
    "second": (
        (24, 12),
        "AzZ4L0i0ECFPsiinT7kip/GruzOVOI+2sLeRMN8nDDFKsi02ki5MN0YxJKotutejA7EJtv+1FrYCMFY6VrGgOBG17rabtaUtaSnWLVuzGDFz"
        "pxO0DrBttVw0XS7OMGGklLG6qsWxoDAhJW+4crFrtSA0hix0NDMrXDU7N1o4BjG0Nai5P7amsPYxDzdMNBcxu624sgup5bQaNne2BS+Psuum"
        "TTDmNZevSjGrsC20ALVKLGU3767hNZWsCC6YND4tsLEPt3SxYLHIs3s1Nq8hMVC0MLYbKJ0kma2/tfytbqyhqF8xc7RrNvOzzy2aLoQ3fTeD"
        "sK6qlq2JMVA2LbU/OQS0FK6cMQQ0mjV9rqeqaDFkrEkyiSkIuI0x1TO0Mxq84rRnuU618izXuEAwwK5BMHS1rbFwLpusbykRNPs0hDHCrAi4"
        "CawXubKpXDPcMoQ2CzRrMu2tbC72LPmkmTJLtMShAjElNnG4ZantMskwVzjxK6g1IDHEM8epF7TdMAewRZl1MY6tKDjtJtWzhDedJIc1yzan"
        "KoEoZTW4n3QnIbRmLSq3XKvrpBMyxjQqMy+xiLH3MaY1d7d0OCy1yTEqs5Y2jzahK4AxWTMpOC80+Sn0Nae0rjSrtQk1XTjCNhmy1bc4NUY0"
        "3q7errs0fzR7M2owTzIjufm00S+YJtuvorFwsTAzo61hNbmwY7Ups5g5KSpJMywyeqkENCk217h9NTAzADCrIcS2oi8PNWSeNDZ2tRmxnTP5"
        "raM1oyy1sjw0",
    ),
    "second_bias": (
        (12,),
        "brRnqvu0ObLKtHUvQLHdL9WvfbBcrvAx",
    ),
    "centre": (
        (86,),
        "YkV7uNC2np0rPwNBfD2msiS3KLQyRh1C+zseNXI1WjR3MSs1/a+TLzAxgjlTOWYzDjWFsRM6pLh0ufe8bL2mvzHCtryFP0qofzSAqN42qjlk"
        "NWs+SjjKOocw0bI9JVG3Kj5+MHcmIbsDvLi8Qr8xvAVAmDCrNigw5zLgNBUyPj6KO1U4aStqs40pJ7MgQ8k+Qz+qJAAAPTDUOmpEdzR7sJJB"
        "TDuwNui5/TwfPA==",
    ),
    "scale": (
        (86,),
        "pz9hOj0+niuCPmpAAz2aNfQ4PTbTPDBAJSkeNGI0azlsOs44azkCMa8yzTYtM3M1+jX/NOw8vz7IP6E9kD72PGA8uUAwQEs3BTb8NM84TTvc"
        "N1k85TkFND8z+jKWMLs9Iz4/PyZAEz75Pmw++T/SP1RAlTfvNbw1LjZ+OHM1yzwKPJA1azEtNNMxkzyVO3U82DhQMBkUjUGkQPw98zNTMxI9"
        "7EGaMAg+cDy5PA==",
    ),
}
