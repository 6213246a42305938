"""Find the encoding of a text file that does not name it.

Record headers are mostly ASCII, with a few short words in another script. That is too little for
general detectors, so each code page is scored by how likely its reading of those words is.
"""

import codecs
import math
import re
from collections.abc import Callable
from itertools import islice, pairwise

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it begins with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*")
_WORDS_SCORED = 200
"""More distinct words than this do not change the choice, and cost time."""

# The probabilities below are rough. They only need to rank the readings.
_UNLIKELY = 1e-6
_GRID_HANZI = frozenset(
    "电压流相母线路开关保护动作跳闸合位置变主高中低侧零序频率有功无站号段备用故障录波器装"
    "差距离过启信重断接地通道时间采样量测出口告警失灵联分旁抗容发机组厂励磁一二三甲乙回"
    "南北东西角度值负正毫秒伏安千模拟输入名称单进馈柜网风光源温状态"
)
_RUSSIAN_BY_FREQUENCY = "оаеинтрсвлкпмдуяызбфгчйьхжцшюэщёъ"
_RUSSIAN = {letter: 0.11 * 0.89**rank for rank, letter in enumerate(_RUSSIAN_BY_FREQUENCY)}
_CYRILLIC = _RUSSIAN | dict.fromkeys("№°іїє", 0.003) | dict.fromkeys("«»–\xa0", 0.001)
_WESTERN = (
    dict.fromkeys("àâåæèêëìîïòôõùûœ²³ªº±·×–—‘’“”«»€§\xa0", 0.004)
    | dict.fromkeys("áãçíñóúøß", 0.03)
    | dict.fromkeys("éäöü°µ", 0.08)
)


def detect_encoding(sample: bytes, declared: str | None) -> tuple[str, str | None]:
    """Return the codec for a file that starts with `sample`, and a note if it is a guess.

    A byte-order mark outranks `declared`, so that one option serves a mixed archive. The codec
    drops the mark. The sample may end in the middle of a character. Decode with a handler for
    errors, since a file may hold stray bytes.
    """
    for mark, codec in _MARKS:
        if sample.startswith(mark):
            return codec, None
    if wide := _unmarked_utf16(sample):
        return wide, None
    if declared:
        return declared, None
    if sample.isascii() or is_utf8(sample):
        return "utf-8", None
    found = (match[0] for match in _FOREIGN_WORD.finditer(sample, 0, _last_break(sample)))
    words = list(islice(dict.fromkeys(found), _WORDS_SCORED))
    codec = _likeliest_code_page(words)
    if codec == "cp1252" and re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        codec = "latin-1"  # It has a character for every byte, where cp1252 has five holes.
    return codec, f"The text was read as {codec}; if names look wrong, give --encoding."


def _unmarked_utf16(sample: bytes) -> str | None:
    """In UTF-16, digits and commas put a zero in every other byte."""
    head = sample[:512].rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) < max(len(head) / 6, 2) or min(even, odd) > max(even, odd) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def is_utf8(sample: bytes) -> bool:
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return False
    # Some short GBK words are valid UTF-8 by chance, and then read as Armenian, Hebrew and such.
    return not re.search("[\u0180-\u036f\u0460-\u07ff]", text) or not _is_grid_chinese(sample)


def _is_grid_chinese(sample: bytes) -> bool:
    foreign = [each for each in sample.decode("gbk", "replace") if not each.isascii()]
    return 2 * sum(each in _GRID_HANZI for each in foreign) > len(foreign)


def _last_break(sample: bytes) -> int:
    """Return where the last whole line ends, since a sample may be cut inside a character."""
    end = max(sample.rfind(b"\n"), sample.rfind(b"\r"))
    return len(sample) if end < 0 or sample[:end].isascii() else end


def _likeliest_code_page(words: list[bytes]) -> str:
    """Each word lowers a score, so a code page is given up once it falls below the best."""
    best, best_score = "", -math.inf
    for codec in sorted(_CODE_PAGES, key=lambda each: -_score(words[:3], each)):
        if (score := _score(words, codec, best_score)) > best_score:
            best, best_score = codec, score
    return best


def _score(words: list[bytes], codec: str, floor: float = -math.inf) -> float:
    """Return the log-likelihood of the words' non-ASCII characters, or any value below `floor`."""
    language, share = _CODE_PAGES[codec]
    score = math.log(share)
    for word in words:
        if (score := score + language(word.decode(codec, "replace"))) < floor:
            break
    return score


def _chinese(word: str) -> float:
    return sum(math.log(_hanzi_probability(each)) for each in word if not each.isascii())


def _hanzi_probability(character: str) -> float:
    if character in _GRID_HANZI:
        return 0.6 / len(_GRID_HANZI)
    code = character.encode("gb2312", "ignore")
    if not code:
        return _UNLIKELY**2 if character == "\ufffd" else _UNLIKELY / 10
    # Rows A1 to A3 hold punctuation and numerals, and B0 to D7 the 3,755 common characters.
    return 1e-4 if code[0] <= 0xA3 or 0xB0 <= code[0] <= 0xD7 else 3e-6


def _cyrillic(word: str) -> float:
    # "Uа" and "Iвв" mix the scripts, but a Latin word does not hold Cyrillic letters.
    latin = sum(each.isascii() and each.isalpha() for each in word)
    # No word begins with these letters, which are ü, ú and û in cp1252.
    bad_start = math.log(_UNLIKELY) * word.lower().startswith(("ь", "ъ", "ы"))
    return _alphabetic(word, _CYRILLIC) + math.log(0.2) * min(latin, 4) + bad_start


def _western(word: str) -> float:
    # Accented letters stand among plain ones, and seldom side by side.
    runs = len(re.findall(r"(?i)(?!ç[ãõ]|[äöü]ß)[^\0-~](?=[^\0-~])", word))
    alone = word.isalpha() and not re.search("[A-Za-z]", word)
    return _alphabetic(word, _WESTERN) + math.log(0.03) * (runs + alone)


def _damaged_utf8(word: str) -> float:
    return max(_western(word), _cyrillic(word), _chinese(word))


def _alphabetic(word: str, letters: dict[str, float]) -> float:
    foreign = [each for each in word if not each.isascii()]
    # A capital follows a small letter in units such as кВ and мА, and hardly elsewhere.
    case_changes = sum(a.islower() and b.isupper() and a not in "км" for a, b in pairwise(word))
    spelling = sum(math.log(letters.get(each.lower(), _UNLIKELY)) for each in foreign)
    return spelling + math.log(0.005) * case_changes


_CODE_PAGES: dict[str, tuple[Callable[[str], float], float]] = {
    "cp1252": (_western, 0.4),
    "gbk": (_chinese, 0.3),
    "cp1251": (_cyrillic, 0.25),
    "cp866": (_cyrillic, 0.05),
    "utf-8": (_damaged_utf8, 0.01),
}
"""The language model of each code page, and its prior probability."""
