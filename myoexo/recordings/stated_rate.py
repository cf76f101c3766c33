"""The sample rate that a header, a comment or a variable states in words."""

import re
from collections.abc import Iterable

from myoexo.recordings.channels import TICKS, plain_unit, unaccented

# Milliseconds taken for seconds give a rate below this, for any sampler up to 20 kHz.
LOWEST_LIKELY_RATE_HZ = 20.0

_HERTZ = r"k?hz|hertz|k?sps|k?s/s|samples? ?(?:/|per) ?s(?:ec(?:ond)?)?"
_SECONDS = r"(?:milli|micro)?seconds?|[muμ]?s(?:ecs?)?"
_RATE_KEY = (
    r"sampl\w* ?(?:rate|freq\w*)(?: of)?|(?:acquisition|recording|scan) ?(?:rate|freq\w*)|"
    r"sampled at|(?:down|re|up|sub)-?sampled (?:to|at)|"
    r"samples per sec\w*|f ?s|f ?samp\w*|s ?rate|sfreq|abtast(?:rate|frequenz)|"
    r"frequence d.echantillonnage|(?:fre[cq]uencia|tasa|taxa) de (?:muestreo|amostragem)|"
    r"frequenza di campionamento"
)
_PERIOD_KEY = r"sampl\w* ?(?:interval|period)|delta ?[xt]|time ?(?:step|increment)|abtastintervall"
_CAMERA_RATE = re.compile(r"\b(video|camera) sampl\w*")
_FILTER = r"(?:filter|notch|pass|cut-?off|stim)"
# On the same line, or under such a heading.
_FILTER_FREQUENCY = re.compile(rf"({_FILTER}[a-z ]*[^\w\n]*\n?\W*)freq")
# Alone these mean the sampler's, but not in "baud rate" or "notch frequency".
_ALONE = r"(?:^|[,;\t|])[\W]*(?:(?:emg|analog|data) ?)?"


def rates_stated(lines: Iterable[str], decimal_comma: bool = True) -> set[float]:
    """Those that are clearly the sampler's or, failing these, those that may be."""
    comma = r"|\d+,\d+" if decimal_comma else r"|1?\d,\d{3}(?![\d,])"
    figure = rf"(?:\d\d?[ ']\d{{3}}(?![\d.]){comma}|\d*\.?\d+)(?:e[-+]?\d+)?"
    number = rf"(?P<number>{figure})(?![\d:/]|\.\d)"

    def keyed(key: str, units: str) -> str:
        return (
            rf"(?:{key})\b[ ,(\[]*(?:in )?(?P<early>{units})?[\s)\]:=,;|\"']*(?:is )?{number}"
            rf"(?:[ \t,;(\[\"]*(?P<unit>{units})\b)?(?![ ]?[a-z%]+/|[a-z%]| (?:min|bpm|h\b))"
            rf"(?P<others>(?:[\t,;] ?\d+(?:\.\d+)?(?: ?hz)?)*)"
        )

    clear = (
        (keyed(rf"\b(?:{_RATE_KEY})", _HERTZ), False),
        (keyed(rf"\b(?:{_PERIOD_KEY})", _SECONDS), True),
        (rf"(?<![\w.]){number} ?(?P<unit>{_SECONDS}) ?(?:/|per) ?sample", True),
        (rf"(?<![\w.]){number} ?(?P<unit>k?sps|samples? ?(?:/|per) ?s(?:ec(?:ond)?)?)\b", False),
        (rf"\bsampl\w* ?time[\s:=,;]*{number} ?(?P<unit>[muμ]s)\b", True),
        (rf"(?<![\w.]){number} ?(?P<unit>k?hz) sampl", False),
    )
    likely = (
        (keyed(rf"{_ALONE}(?:rate|freq(?:uency)?|sr|sampling)", _HERTZ), False),
        (keyed(rf"{_ALONE}(?:interval|dt|isi)", _SECONDS), True),
        (
            rf"(?:^\W*|(?:recorded|acquired|logged|emg|data) (?:at|@) ?){number} ?(?P<unit>k?hz)\b"
            r"(?! ?(?:notch|filter|low|high|mains|hum|band))",
            False,
        ),
    )
    plain = [unaccented(line[:1000]).lower().replace("_", " ") for line in lines]
    ours = _FILTER_FREQUENCY.sub(r"\1other ", _CAMERA_RATE.sub("other", "\n".join(plain)))
    plain = ours.split("\n")
    for patterns in clear, likely:
        matches = (
            (match.groupdict(""), is_period)
            for pattern, is_period in patterns
            for line in plain
            for match in re.finditer(pattern, line)
        )
        if rates := {rate for parts, is_period in matches for rate in _rates(parts, is_period)}:
            return rates
    return set()


def _rates(parts: dict[str, str], is_period: bool) -> list[float]:
    unit = parts["unit"] or parts.get("early", "")
    rates = []
    # A row may give each channel its own.
    for figure in parts["number"], *re.findall(r"[\d.]+", parts.get("others", "")):
        if not is_period and unit[:1] != "k" and re.fullmatch(r"1?\d[.,]\d{3}", figure):
            figure = re.sub(r"\D", "", figure)  # no EMG is sampled at 2.000 Hz
        if value := float(re.sub("[ ']", "", figure).replace(",", ".")):
            hertz = value * (1e3 if unit[:1] == "k" else 1)
            rates.append(TICKS.get(plain_unit(unit), 1.0) / value if is_period else hertz)
    lowest = 0 if unit else LOWEST_LIKELY_RATE_HZ
    return [float(f"{rate:.7g}") for rate in rates if lowest < rate < 1e7]
