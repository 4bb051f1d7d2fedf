"""Reading each community's spelling as it is meant."""

# ruff: noqa: RUF001

import pytest

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.dict_dir import read_dict_dir, write_dict_dir
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.own.orthography import read_settings
from boostkit.spelling.inference import infer
from boostkit.spelling.orthography import PLAIN, Orthography
from boostkit.spelling.pronouncing import pronounce, spelt_out
from boostkit.spelling.speller import Speller, own_vocabulary


def read(text, orthography=None):
    """Return each word of a text with its phones, as a corpus without a lexicon gets them."""
    lines = text.split("\n")
    orthography = orthography or infer(lines)
    vocabulary = own_vocabulary(lines, (), orthography)
    phones = {entry.word: entry.phones for entry in spelt_out(vocabulary, orthography)}
    speller = Speller(vocabulary, orthography=orthography)
    return [(word, phones.get(word)) for line in lines for word in speller.words(line)]


def typed(tmp_path, settings, texts=()):
    (tmp_path / "o.txt").write_text(settings, encoding="utf-8")
    return infer(texts, read_settings(tmp_path / "o.txt"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Kʼan, kan naʼ na ʼin in.", "kʼan kan naʼ na ʼin in"),
        ("\"'In k'an na',\" in kan na.", "'in k'an na' in kan na"),
        ("na' na nu' nu", None),
        ("‘O Hawai‘i ka ‘āina, o ka āina.", "‘o hawai‘i ka ‘āina o ka āina"),
        ("ʻai ʻau a'a ai aa", "ʻai ʻau aʻa ai aa"),
        ("k’an ‘na’ kan,’ na’ na", "k’an na’ kan na’ na"),
        ("L'eau, 'dit' leau", "l'eau dit leau"),
        ("pa:ta pata pata:, pa::ta", "pa:ta pata pata: pa::ta"),
        ("sa sa: mi: mi", None),
        ("!Gâi gâi! |Gâi ||gâi, ≠gâi #gâi", "!gâi gâi |gâi ||gâi ≠gâi #gâi"),
        ("/ui //ui =ui ui !'ui !ui", None),
        ("ǃxóõ ǀxóõ ʘxóõ xóõ", None),
        ("ʈʂʰɯ˧ | ʈʂhɯ˧ ʈʂʰɯ˩˥-ɻ̩˩, ◊ æ˞˧ æ˧", "ʈʂʰɯ˧ ʈʂhɯ˧ ʈʂʰɯ˩˥-ɻ̩˩ æ˞˧ æ˧"),
        ("ma˧-lo˥ ta˧-lo˥ əv̩˧-ki˩ -ki˩ ə˧v̩", None),
        ("p!o po so! so !o o", None),
        ("so| so mi| mi", None),
        ("'ino so' ino so", None),
        ("si1 si6 sik1 sik6 si⁵⁵ si³⁵", None),
        ("7a a7a aa a7 a", None),
        ("ma?a maa ma? ma", None),
        ("b@t bt s@ s t@m", None),
        ('צה"ל צהל ח"כ עו"ד "טוב"', 'צה"ל צהל ח"כ עו"ד טוב'),
        ("ג׳ל גל", None),
        ('"ka ka "so "mi', None),
        ("a*i ai o*u e*a", None),
        ("s<um>ulat sulat ka[r]a mi[n] mi", "sumulat sulat kara min mi"),
        ("Ինչպե՞ս ես։ Բարե՛ւ", "ինչպես ես բարեւ"),
        ("КӀант цӀа ца", "кӏант цӏа ца"),
        ("qaH QaH tlhIngan batlhHa", None),
        ("mónó mònò monó ώbε ωbέ", None),
    ],
)
def test_words_that_differ_by_a_mark_stay_apart_and_sound_different(text, words):
    found = read(text)
    assert [word for word, _ in found] == (words or text).split()
    assert all(phones for _, phones in found)
    assert len({phones for _, phones in found}) == len(set(found))


@pytest.mark.parametrize(
    "text",
    [
        "He said: 'We don't know!' It's the boys' well-known and/or R&D... Why?No: 5% at 12:30.",
        '‘I can\'t,’ she said. ‘Go home’ was all -- "really"! *Never* _again_ #1',
        "¿Imata ninki? Payka nirka: ¡Shamuy! “Allí”, María nin; kay-pi.",
        "!Hola! ?Quién es? Dijo: nadie, señor.",
        "Ankara'da kaldı, İzmir'e değil. Ahmet'in evi.",
        "你好!我是Li。他说:好?对",
    ],
)
def test_ordinary_punctuation_is_no_letter(text):
    orthography = infer([text])
    assert not (orthography.letters or orthography.has_tones or orthography.case_matters)
    assert read(text) == read(text, PLAIN)


def test_marks_between_morphemes_stay_in_the_word_and_have_no_sound():
    found = dict(read("wasi=pi =ta ka~kan ri-n mi(n)a"))
    assert {word: "".join(phones) for word, phones in found.items()} == {
        "wasi=pi": "wasipi",
        "=ta": "ta",
        "ka~kan": "kakan",
        "ri-n": "rin",
        "mina": "mina",
    }


@pytest.mark.parametrize(
    ("text", "tones"),
    [
        ("bísí lεkώ ndéngé wa όbia", "\u0301"),
        ("mā má mǎ mà lī lí lǐ lì wū wú wǔ wù", "\u0301\u0300\u030c\u0304"),
        ("ma˧ lo˩˥", "˥˧˩"),
        ("ni3 hao3 ma5", "35"),
        ("él está aquí según José y también más allá", ""),
        ("l'été dernier à la fête de mon père où nous avons bien mangé ensemble", ""),
        ("the mp3 and the 2nd h2o of all the other things we saw in 1990", ""),
    ],
)
def test_tones_are_told_from_stress_and_numbers(text, tones):
    assert infer([text]).tones == tones and infer([text]).has_tones == bool(tones)


def test_comments_of_any_length_are_counted_and_are_no_words():
    long = "(" + "ask her (the aunt) again " * 30 + ")"
    speller = Speller(["a", "b"], orthography=infer(["a"]))
    text = f"a {long} b [cough] a(to be checked with her) [{'very ' * 30}loud]"
    assert speller.words(text) == ["a", "b", "<UNK>", "a"]
    assert speller.comments.total() == 3 and speller.noises == {"[cough]": 1}
    assert speller.words(long) == ["<UNK>"]
    assert Speller(["a"]).words("(a a a a)") == ["a"] * 4  # as an ensemble without one reads it


@pytest.mark.parametrize(
    ("lexicon", "text", "words"),
    [
        ("sa sa: mi", "Sa:, sa; «sa:» mi: sa:...", "sa: sa sa: mi sa:"),
        ("naʼ na ʻai ai", "na', (na’! ‘ai 'Ai na.", "naʼ naʼ ʻai ʻai na"),
        ("!ui ui saː", '"!Ui!" ui! sa:,', "!ui ui saː"),
        ("wasi pi", "wasi=pi", "wasi pi"),
        ("don't go boys' boys", "'Go,' boys, don’t 'go'.", "go boys don't go"),
    ],
)
def test_a_typed_word_becomes_the_closest_of_the_lexicon(lexicon, text, words):
    speller = Speller(lexicon.split(), orthography=infer([text], has_lexicon=True))
    assert speller.words(text) == words.split()


def test_a_new_word_is_not_taken_for_a_known_one_without_its_mark():
    speller = Speller(["na", "pa", "ta"], orthography=infer(["k'a sa:mi a=b"]), whole=True)
    assert speller.words("na’, pa:ta pa=ta") == ["na’", "pa:ta", "pa=ta"]


def test_every_mark_that_goes_is_counted():
    speller = Speller(["na", "k'a"], orthography=infer(["k'a"]))
    speller.words("Na, na, | k’a!")
    assert speller.changes() == ({",": 2, "|": 1, "!": 1}, {"Na as na": 1, "k’a as k'a": 1})


def test_a_file_overrides_what_it_names_and_leaves_the_rest(tmp_path):
    settings = "# mine\nGroups = ng, aa,k'\ntones: á U+0300 j\nsilent: h\ncomments: %... xxx\n"
    text = "Ngáa k'aà n-gaj joh sa:mi (a) xxx % a note"
    orthography = typed(tmp_path, settings, [text])
    assert [" ".join(phones or ["?"]) for _, phones in read(text, orthography)] == [
        *("ng áa", "k' aà", "n g aj", "j o", "s a : m i", "a", "?")
    ]
    orthography.write(tmp_path)
    assert Orthography.of(tmp_path) == orthography
    assert read("k'a Ka", typed(tmp_path, "silent: '\ncase: matters", ["k’a"])) == [
        *(("k'a", ("k", "a")), ("Ka", ("K", "a")))
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("groups: ng\nvowels: a e", "line 2 is 'vowels: a e'.*letters, silent"),
        ("case: perhaps", "line 1: case is 'matters' or 'ignored'"),
        ("letters: '\nsilent: '", "' is both silent and spoken"),
        ("comments: ...)", "needs a mark before it"),
        ("quotes: ‘", "an opening and a closing mark"),
        ("# nothing", "says nothing"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, settings, message):
    with pytest.raises(BoostkitError, match=message):
        typed(tmp_path, settings)


def test_a_new_word_gets_the_nearest_tone_and_the_letters_of_an_unheard_group():
    orthography = Orthography(tones="˥˧˩", groups=("nm",))
    lexicon = spelt_out(["ma˥˧", "na˩"], orthography)
    assert pronounce(["nma˥"], lexicon, orthography)[0].phones == ("n", "m", "a˥˧")


def test_the_tones_of_one_vowel_can_share_a_root(tmp_path):
    lexicon = [Entry("w", ("a", "á", "a˥˩", "ώ", "ω", "ń", "n", "o_H", "aá", "áa"))]
    write_dict_dir(tmp_path, lexicon, parts=PLAIN.parts)
    written = read_dict_dir(tmp_path)
    assert sorted(map(" ".join, written.nonsilence)) == [
        *("a a˥˩ á", "aá áa", "n", "o_H", "ń", "ω ώ")
    ]
    questions = set(map(" ".join, written.extra_questions))
    assert {"á áa ώ", "aá", "a˥˩", "a aá a˥˩ o_H á áa ω ώ"} < questions
    assert Orthography(tones="\u0301").parts("ń") == ("n", "\u0301", False)


def test_a_hyphen_that_starts_many_words_stays_in_them():
    assert [word for word, _ in read("-ka ka -so -mi")] == ["-ka", "ka", "-so", "-mi"]
    assert [word for word, _ in read("-Ka so\n-So mi\n-Mi")] == ["ka", "so", "so", "mi", "mi"]


def test_a_noise_that_touches_a_word_is_still_a_noise():
    assert [word for word, _ in read("ka[cough]so")] == ["ka", "<UNK>", "so"]
