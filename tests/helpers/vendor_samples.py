"""One small trial, written the way each vendor's software exports it.

The biceps is sampled at 1000 Hz and the elbow at 250 Hz, or with the biceps where a format has one
rate. Every header that can name the wearer does.
"""

import json

import numpy as np

ROWS = 40
EMG = np.round(np.random.default_rng(0).normal(0, 0.3, ROWS), 4)
ANGLE = 10.25 + 1.5 * np.arange(ROWS // 4)
HELD = np.repeat(ANGLE, 4)
WEARER, BORN = "Wearername", "1951"


def lines(*parts):
    return "\n".join(parts) + "\n"


def noraxon_signal(name, rate_hz, unit, values):
    return lines(
        "type,name,time_units,begin_time,frequency,count,units",
        f'signal,"{name}","s",0.00000,{rate_hz},{len(values)},"{unit}"',
        "",
        "time,value",
        *(f"{n / rate_hz:.5f},{value}" for n, value in enumerate(values)),
    )


def columns_of_their_own(separator, timed=True):
    for n in range(ROWS):
        slow = [f"{n / 250}", f"{ANGLE[n]}"] if n < len(ANGLE) else ["", ""]
        cells = [f"{n / 1000}", f"{EMG[n]}", *slow]
        yield separator.join(cells if timed else cells[1::2])


def clock(n, start_ms=86_399_980):
    ms = (start_ms + n) % 86_400_000
    return f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}.{ms % 1000:03} -> "


NORAXON_INFO = lines("type,last_name,first_name,born,sex", f"record,{WEARER},X,{BORN}-05-13,F")
DISCOVER = (
    "Application:, Trigno Discover (1.7.0)",
    "Date/Time:, 1/2/2024 10:00:00 AM",
    "Collection Length (seconds):, 0.04",
)
DEVICE = {
    "sampling rate": 1000,
    "comments": WEARER,
    "resolution": [4, 1, 10, 10],
    "sensor": ["EMGBITREV", "RAW"],
    "label": ["Biceps", "elbow_deg"],
    "column": ["nSeq", "I1", "A1", "A2"],
    "convertedValues": 1,
}
VICON_DEVICES = lines(
    "Devices",
    "1000",
    ",,Delsys Trigno - R Biceps,",
    "Frame,Sub Frame,EMG1",
    ",,V",
    *(f"{1 + n // 4},{n % 4},{EMG[n]}" for n in range(ROWS)),
)
SAMPLES = {
    "plain": lines(
        "time_s,emg_biceps,elbow_deg", *(f"{n / 1000},{EMG[n]},{HELD[n]}" for n in range(ROWS))
    ),
    "sparse": lines(
        "Time (s),Biceps (mV),Elbow angle (deg)",
        *(f"{n / 1000},{EMG[n]},{'' if n % 4 else HELD[n]}" for n in range(ROWS)),
    ),
    "noraxon": lines(
        "type,name,time_units,begin_time,frequency,count,last_name,born",
        f'record,"{WEARER} curls","s",0.0,1000,{ROWS},"{WEARER}","{BORN}-05-13"',
        "",
        '"time","Activity","Marker","RT BICEPS BR. (uV)","Elbow Flexion RT (deg)"',
        *(f"{n / 1000},,{'go' * (n == 9)},{EMG[n]},{HELD[n]}" for n in range(ROWS)),
    ),
    "noraxon-text": lines(
        f"Name\t{WEARER}",
        "Frequency\t1000",
        "",
        "Time,s\tRT BICEPS BR.,uV\tElbow Flexion RT,deg",
        *(f"{n / 1000}\t{EMG[n]}\t{HELD[n]}" for n in range(ROWS)),
    ),
    "emgworks": lines(
        "Label: R BICEPS BRACHII: EMG 1 Sampling frequency: 1.000000e+003 Number of points: 40 "
        "start: 0.000000e+000 Unit: V Domain Unit: s",
        "Label: Elbow: Angle Sampling frequency: 2.500000e+002 Number of points: 10 "
        "start: 0.000000e+000 Unit: deg Domain Unit: s",
        "",
        'X[s],"R BICEPS BRACHII: EMG 1",X[s],"Elbow: Angle"',
        *columns_of_their_own(","),
    ),
    "emgworks-bare": lines(
        "X [s],Biceps: EMG 1 [V],X [s],Elbow: Angle [deg]",
        *(line.replace(",,", ",0,0") for line in columns_of_their_own(",")),
    ),
    "discover": lines(
        *DISCOVER,
        "Biceps (54717), , Elbow (55240)",
        "sensor mode: 40, , sensor mode: 9",
        "EMG 1 Time Series (s), EMG 1 (mV), Angle Time Series (s), Angle (deg)",
        ", 1000 Hz, , 250 Hz",
        ", 0.001 s, , 0.004 s, , Type, Name, Label, Time (s)",
        *(
            line + f", , General, {WEARER}, E1, 0.02" * (n == 0)
            for n, line in enumerate(columns_of_their_own(", "))
        ),
    ),
    "discover-untimed": lines(
        *DISCOVER,
        "Biceps (54717), Elbow (55240)",
        "sensor mode: 40, sensor mode: 9",
        "EMG 1 (mV), Angle (deg), Ventilation (L/min)",
        "1000.0000 Hz, 250.0000 Hz, -1 Hz",
        *(line + ", " for line in columns_of_their_own(", ", timed=False)),
    ),
    "vicon": lines(
        "Events",
        "250",
        "Subject,Context,Name,Time (s),Description",
        f"{WEARER},Right,Foot Strike,0.02,The instant the heel strikes the ground",
        "",
        VICON_DEVICES,
        "Model Outputs",
        "250",
        f",,{WEARER}:RElbowAngles,,,{WEARER}:LElbowAngles,,,",
        "Frame,Sub Frame,X,Y,Z,X,Y,Z",
        ",,deg,deg,deg,deg,deg,deg",
        *(f"{n + 1},0,{angle},1,2,3,4,5" for n, angle in enumerate(ANGLE)),
        "",
        "Trajectories",
        "250",
        f",,{WEARER}:RELB,,,",
        "Frame,Sub Frame,X,Y,Z",
        ",,mm,mm,mm",
        *(f"{n + 1},0" + (",1.5,2.5,3.5" if n < 8 else "") for n in range(len(ANGLE))),
        "",
    ),
    "bitalino": lines(
        "# OpenSignals Text File Format. Version 1",
        "# " + json.dumps({"00:00:00:00:00:01": DEVICE}),
        "# EndOfHeader",
        *(f"{(n + 3) % 16}\t0\t{EMG[n]}\t{HELD[n]}\t" for n in range(ROWS)),
    ),
    "arduino-stamped": lines(
        clock(0) + f"Starting for {WEARER}",
        clock(0) + "emg_biceps,elbow_deg",
        *(clock(n) + f"{EMG[n]},{HELD[n]}" for n in range(ROWS)),
    ),
    "arduino-labelled": lines(
        "ow_deg:9.5",
        *(f"millis:{500 + n}, emg_biceps:{EMG[n]}, elbow_deg:{HELD[n]}" for n in range(ROWS)),
        "millis:540, emg_b",
    ),
    "arduino-line-each": lines(
        *(
            clock(n // 8 * 8) + f"{key} = {value}"
            for n in range(ROWS)
            for key, value in (("t", 1000 * n), ("emg_biceps", EMG[n]), ("elbow_deg", HELD[n]))
        )
    ),
}
