import pytest

from pmutool.formats.text import detect_encoding

RUSSIAN = ["кВ", "Ток", "ВЛ-110", "ТН", "Uа Uв Uс", "ПС Северная", "3Uо Резерв", "Напруга фази"]
WORDS = {
    "gbk": ["A相电压", "备用", "伏", "220kV母线I_Ua", "深圳", "张家港", "时间"],
    "cp1251": RUSSIAN,
    "cp866": RUSSIAN,
    "cp1252": ["Estação", "PROTEÇÃO", "Süd", "µs", "°C", "Größe", "Intensité", "m²", "Año – 1"],
}


def header(word):
    return f"Station,1,1999\r\n1,1A,0D\r\n1,{word},A,,V,0.1,0,0,-32767,32767,1,1,P\r\n50\r\n"


@pytest.mark.parametrize(("codec", "word"), [(c, w) for c, words in WORDS.items() for w in words])
def test_one_word_shows_the_code_page(codec, word):
    found, note = detect_encoding(header(word).encode(codec), None)
    assert found == codec
    assert codec in note
    assert detect_encoding(header(word).encode(), None) == ("utf-8", None)


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("declared", [None, "gbk"])
def test_unicode_outranks_a_declared_code_page(codec, declared):
    sample = header("Ток 一").encode(codec)
    found, note = detect_encoding(sample, declared)
    assert (sample.decode(found), note) == (header("Ток 一"), None)


@pytest.mark.parametrize("word", ["Süd", "Ток", "母线电压"])
def test_a_stray_byte_does_not_hide_utf8(word):
    assert detect_encoding(header(word).encode() + b"x\xff\n", None)[0] == "utf-8"


def test_a_declared_code_page_is_no_guess():
    assert detect_encoding(header("Napięcie").encode("cp1250"), "cp1250") == ("cp1250", None)


@pytest.mark.parametrize("codec", ["utf-8", "gbk"])
def test_a_sample_may_end_inside_a_character(codec):
    assert detect_encoding((header("电压") + "电流").encode(codec)[:-1], None)[0] == codec


@pytest.mark.parametrize("sample", [b"", b"t,v\n" + b"\0" * 600, b"t,v\n\0\0\0\0\0\0\x1a"])
def test_padding_is_not_utf16(sample):
    assert detect_encoding(sample, None) == ("utf-8", None)
