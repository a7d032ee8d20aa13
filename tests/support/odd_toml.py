"""TOML that is wrong in the ways that files are: odd values, odd keys, and damaged bytes. All by a seeded chance."""

import re

DEEP = 3000
ODD_VALUES = (
    *("0", "-1", "1", "2", "0.5", "-0.0", "1e308", "5e-324", "inf", "-inf", "nan", "true", "false"),
    *("9223372036854775807", "9" * 400, "9" * 5000, "0x" + "f" * 5000),
    *("0001-01-01", "9999-12-31", "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "07:32:00"),
    *("[]", "[[]]", "[1, 'a']", "[{}]", "['a', 'a']", "{}", "{a = 1}", "{a = {b = []}}", "{'' = ''}"),
    *("[" * DEEP + "]" * DEEP, "[" * 200 + "]" * 200, "{a = " * DEEP + "1" + "}" * DEEP, "{" + "a." * DEEP + "a = 1}"),
    *("''", "' '", "'.'", "'..'", "'a'", "'a/b'", "'#'", "'+'", "'$x'", "'{meter}'", "'~nobody-at-all/x.csv'", "'é'"),
    *(r'"\u0000"', r'"a\u0000.csv"', r'"a\nb"', r'"\u001b[2J"', r'"\uFFFF"', "'²'", "'٣'", "'1e400'", "'nan'"),
    *("'" + "x" * 300 + "'", "'" + "x" * 70_000 + "'", "'" + "9" * 5000 + "'", "'a:" + "9" * 5000 + "'", "'x.y:1'"),
    *("'0001-01-01T00:00:00+23:59'", "'9999-12-31T23:59:59-23:59'", "'99999999999999999999'", "'+99:99'"),
    *("'mqtt://'", "'mqtt://[::1'", "'mqtt://a:99999'", "'mqtt://..'", "'mqtts://127.0.0.1:1'", "'agent.toml'"),
)
ODD_KEYS = ("a", "''", "'a/b'", r'"\u0000"', r'"a\nb"', "é", "x" * 70_000, "a." * DEEP + "a")
_ASSIGNMENT = re.compile(r"(?m)^([\w.]+) = (.*)$")


def with_each_odd_value(text):
    """The file with one of its values replaced, in every way."""
    for match in _ASSIGNMENT.finditer(text):
        for value in ODD_VALUES:
            yield f"{match[1]} = {value:.40}", (text[: match.start(2)] + value + text[match.end(2) :]).encode()


def mangled(text, chance):
    lines = text.splitlines()
    for _ in range(chance.randint(1, 3)):
        place, other = chance.randrange(len(lines)), chance.choice(lines)
        key, value = lines[place].partition(" = ")[::2]
        lines[place] = chance.choice(
            [
                "",
                other,
                f"{key} = {chance.choice(ODD_VALUES)}",
                f"{key} = {other.partition(' = ')[2]}",
                f"{chance.choice(ODD_KEYS)} = {value}",
                f"{key.strip('[]')} = {chance.choice(ODD_VALUES)}",
                f"[{key}]",
                f"[{key.strip('[]')}.{chance.choice(ODD_KEYS)}]",
            ]
        )
    data = bytearray("\n".join(lines).encode(chance.choice(["utf-8"] * 8 + ["utf-16", "utf-16-le", "utf-32"])))
    if chance.random() < 0.2:
        place = chance.randrange(len(data))
        data[place : place + chance.choice([0, 1, 50, len(data)])] = chance.randbytes(chance.randrange(3))
    return bytes(data)


def is_plain_error(message):
    """One line that a person can read."""
    return message.isprintable() and len(message) < 1500
