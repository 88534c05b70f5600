"""One made-up record, in the layouts of common loggers' programs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

TIMES = [0, 10, 20]
VALUES = [[20.5, 21.25], [20.75, np.nan], [21, 22.5]]

TOA5_TOP = """\
"TOA5","Rig","CR1000X","1234","CR1000X.Std.06","CPU:rig.CR1X","4961","Fast"
"TIMESTAMP","RECORD","BattV_Min","T1_Avg","T2_Avg"
"TS","RN","Volts","Deg C","Deg C"
"","","Min","Avg","Avg"
"""
TOA5 = f"""{TOA5_TOP}\
"2024-05-17 23:59:50",0,12.9,20.5,21.25
"2024-05-18 00:00:00",1,12.9,20.75,"NAN"
"2024-05-18 00:00:10",2,12.9,21,22.5
"""
BENCHLINK = """\
Name:,Rig 5/17/2024 13:46:59
Acquisition Date:,5/17/2024 1:46:59 PM
&Instrument:,34970A,Address:,ASRL1::INSTR,Modules:,1,Slot1:,34901A
Channel,Name,Function,Range,Resolution,Scale,Gain,Offset,Label
101,T1,Temp (Type K),None,C,False,1,0,C
102,T2,Temp (Type K),None,C,False,1,0,C
Scan  Control:,Start Action:,Immediately,Stop Action:,User Terminated
Scan,Time,101 <T1> (C),Alarm 101,102 <T2> (C),Alarm 102
1,5/17/2024 13:46:59:479,20.500,0,21.250,0
2,5/17/2024 13:47:09:479,20.750,0,-9.9E+37,0
3,5/17/2024 13:47:19:479,21.000,0,22.500,0
"""
HOBO = """\
"Plot Title: 1234"
"#","Date Time, GMT-05:00","Temp, °F (LGR S/N: 1234, LBL: T1)","Temp, °F (LGR S/N: 1234, LBL: T2)",\
"Host Connected (LGR S/N: 1234)","End Of File (LGR S/N: 1234)"
1,05/17/24 12:59:50 PM,68.900,70.250,,
2,05/17/24 01:00:00 PM,69.350,,,
3,05/17/24 01:00:10 PM,69.800,72.500,,
4,05/17/24 01:00:10 PM,,,Logged,
5,05/17/24 01:00:14 PM,,,,Logged
"""
PICOLOG = """\
"","T1 Ave. (C)","T2 Ave. (C)"
"00:00:00","20.5","21.25"
"00:00:10","20.75",""
"00:00:20","21","22.5"
"""
LABVIEW_SEGMENT = """\
Channels|2||
Date|2024/05/17|2024/05/17|
Time|13:46:59.479|13:46:59.479|
Y_Unit_Label|Deg F|Deg F|
X_Dimension|Time|Time|
Delta_X|10.000000|10.000000|
***End_of_Header***|||
X_Value|T1|T2|Comment
""".replace("|", "\t")
LABVIEW = f"""\
LabVIEW Measurement|
Writer_Version|2
Separator|Tab
***End_of_Header***|
|
{LABVIEW_SEGMENT}\
0.000000|68.900000|70.250000
10.000000|69.350000|NaN
20.000000|69.800000|72.500000
""".replace("|", "\t")
EXCEL = """\
Messprotokoll;;;;
Prüfer:;Müller;;;
Intervall:;10;s;;
;;;;
Datum;Uhrzeit;T1;T2;Bemerkung
TT.MM.JJJJ;hh:mm:ss;°C;°C;
17.05.2024;23:59:50;20,5;21,25;Start
18.05.2024;00:00:00;20,75;#NV;
18.05.2024;00:00:10;21;22,5;Tür auf, 5 min
;;;;
"""


def padded(text):
    """As a spreadsheet saves it again."""
    lines = text.replace('"', "").splitlines()
    width = max(line.count(",") for line in lines)
    return "".join(line + "," * (width - line.count(",")) + "\r\n" for line in lines)


def german(text):
    return text.replace(",", ";").replace(".", ",")


FILES = {
    "TOA5": TOA5,
    "TOA5 with no units": TOA5.replace("Volts", "").replace("Deg C", ""),
    "TOA5 restarted": TOA5.replace('"2024-05-18 00:00:10', TOA5_TOP + '"2024-05-18 00:00:10'),
    "TOA5 through a German spreadsheet": german(padded(TOA5)),
    "BenchLink": BENCHLINK.encode("utf-16"),
    "BenchLink through a spreadsheet": padded(BENCHLINK),
    "BenchLink in German": german(BENCHLINK).replace("-9,9E", "-9.9E"),
    "HOBO": HOBO.encode("utf-8-sig"),
    "PicoLog": PICOLOG,
    "PicoLog 5": "Time\tT1\tT2\nSeconds\t°C\t°C\n\n0\t20,5\t21,25\n10\t20,75\t\n20\t21\t22,5\n",
    "LabVIEW": LABVIEW,
    "LabVIEW in German": LABVIEW.replace(".", ","),
    "LabVIEW in segments": LABVIEW.replace("\n20.0", f"\n\t\n{LABVIEW_SEGMENT}20.0"),
    "German Excel": EXCEL.encode("cp1252"),
    "German Excel as Unicode text": EXCEL.replace(";", "\t").encode("utf-16"),
}


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_gives_the_record_with_no_keys_and_no_warnings(read, content):
    readings = read(content)
    assert_allclose(readings.times, TIMES)
    assert_allclose(readings.values, VALUES)
    assert readings.warnings == ()


def test_channels_by_number(read):
    assert_allclose(read(BENCHLINK, ["101", "102"]).values, VALUES)
    assert_allclose(read(BENCHLINK, columns={"T1": 3, "T2": 5}).values, VALUES)
