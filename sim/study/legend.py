"""How the study measures, in words. It is written beside the tables, as legend.md."""

LEGEND = """\
# How the study measures

An outage is visible if it moves the voltages by five standard deviations or more. A step is one reading of each meter.
The same seed gives the same figures, on any number of workers.

## Whole streams: field, power, reliability

Each stream is replayed without and with its line list, and with its switching log. A full run has 67, and twenty of
them are healthy years with new chargers; `--runs 80` doubles that. Tune nothing on the figures of `--held-out`.
`--power` gives each field stream two bad joints, and replays it without and with its power.

Where outages overlap, each alert counts for one of them, and an outage also counts as detected once the other's
incident names it. The all-clear of such an incident is due after the last repair.

| Column | Meaning |
|---|---|
| failed | Streams on which the detector raised an exception. Nothing in them counts as found |
| detected, of_all | The share of visible outages, and of all, that got an alert while they lasted |
| loops, loops_all | The `mesh`, `double` and `fuse` outages, visible or not, and the share that got an alert |
| delay | Mean steps from the first affected reading to the alert |
| false, false_yr | Other alerts, and their rate in a healthy year, which means little for a short stream |
| repeats | Those of them that came during an outage already reported |
| early | Outages that got an all-clear before the repair |
| blamed | Reports of meter trouble, other than silence, when no meter was at fault |
| kind | Of the visible outages detected, 16 steps after the alert: the kind is right |
| exact, top3 | Likewise: the right place is first, or among the first three |
| near | The first candidate is within three taps of the break, or the meters named overlap the true ones by half |
| restored | The all-clear came within 16 steps of the repair |
| sure, sure_ok | The share whose first candidate claims 0.9 or more, and the share of those that are right |
| joints, sound_named | The share of bad joints that got a warning within 14 days, and the sound meters that got one |

## One outage at a time: the other parts

A method learns from 1,344 healthy readings and watches 2,688 more; its alarms there are the false alarms. Each run
branches off that stream at a random time and opens a line drawn at random: from the loops in a meshed grid, and in a
radial one from the lines that leave an island. All methods see the same readings, with α = 1e-5. Homes on the
low-voltage and large grids use 0.9 kW on average; with lighter loads, fewer outages are visible. The streams hold no
failing meters or new loads, and only pooled can they bound a rate near one false alarm a year. The CSV tables have an
interval for every figure.

| Term | Meaning |
|---|---|
| default | The agent's method with its default settings, and no topology unless it says "line list" |
| paper | The paper's method, repaired: magnitudes, f learned and ρ = 0.04, unless it says otherwise |
| Published | The delay in the paper, on its own grids and loads |
| Delay | Mean steps to the alarm, of the outages detected, ± its 95% interval |
| Detected | The share of runs with an alarm within 100 steps. Frequent false alarms raise it by chance |
| Located | The share of visible, detected outages whose first candidate is right 16 steps after the alarm |
| ideal | As in the paper: exact meters and a constant source |
| field | Noise of 0.02%, 0.1 V resolution, gain errors, source wander and tap changes |

- **delays.** Magnitudes are hourly and phasors come each minute, as in the paper. Its minutes are interpolated; here
  appliances switch within the hour. On the two large grids the default method has 10 runs and the paper's 6, after
  672 readings, and the paper's does not locate. Correlated PV has plants twice as large, little storage, and a
  correlation of 0.99 between their clouds. On the 8-bus feeders many outages move a single meter, so the default
  method waits until a faulty meter is ruled out.
- **large.** Readings come every 15 minutes. Lines are drawn until 24 outages are visible, and one detector meets
  those in turn: each lasts 20 steps, and the next comes 21 steps after its repair.
- **alpha.** The bound is for Gaussian increments and a known f, as α goes to 0. The default method can go below it,
  because it uses levels and not only increments.
- **double.** Lines 3–4 and 2–6 of the 8-bus feeder open together, with α = 1e-6 and ρ = 1e-4. The default method's
  trace ends at its alarm. The learned maps use 200 readings after the outage.
- **sensitivity.** Field conditions, but for what is varied; noise is without rounding. The default method waits five
  minutes, which at a reading a second is beyond the 100 steps. Short circuits are bolted, have a channel on every
  phase, and last until the run ends.
- **feeder.** Every line opens eight times, with 15-minute readings. A scenario file sets the meters, loads and PV,
  and its events are ignored. A line in no loop leaves a dead section, or an island if there is PV with a battery
  behind it. lines_studied.csv has each line's figures.
"""
