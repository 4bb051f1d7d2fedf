"""Speech and pronunciations from eSpeak NG, through its C interface."""

import ctypes
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Floats
from boostkit.errors import BoostkitError, import_extra

# Constants of speak_lib.h.
_SYNCHRONOUS, _DO_NOT_EXIT, _UTF8, _CHARACTERS = 2, 0x8000, 1, 1
_RATE, _PITCH = 1, 3
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)

_ACCENT = "en-us"
_BUFFER = 10_000  # milliseconds of speech per callback


class Delivery(NamedTuple):
    """How a sentence is said."""

    voice: str
    words_per_minute: int
    pitch: int
    """From 0 to 100; 50 is the voice's own."""


class Synthesiser:
    """The library keeps global state, so use one of these at a time, in one thread."""

    def __init__(self, seed: int) -> None:
        espeakng_loader = import_extra("espeakng_loader", "demo")
        data = espeakng_loader.get_data_path()
        self.voices = sorted(path.name for path in Path(data, "voices", "!v").iterdir())
        self._library = ctypes.CDLL(espeakng_loader.get_library_path())
        self._library.espeak_TextToPhonemes.restype = ctypes.c_char_p
        self.rate: int = self._library.espeak_Initialize(
            _SYNCHRONOUS, _BUFFER, os.fsencode(data), _DO_NOT_EXIT
        )
        if self.rate <= 0:
            raise BoostkitError(
                f"eSpeak NG cannot load {data}. It needs a short path: install boostkit nearer "
                "the root of the file system."
            )
        self._library.espeak_ng_SetRandSeed(ctypes.c_long(seed))
        self._voice = ""
        self._chunks: list[bytes] = []
        self._callback = _CALLBACK(self._collect)  # must live as long as the library may call it
        self._library.espeak_SetSynthCallback(self._callback)

    def _collect(self, samples: int | None, count: int, _events: int | None) -> int:
        if samples:
            self._chunks.append(ctypes.string_at(samples, 2 * count))
        return 0

    def _select(self, voice: str) -> None:
        if voice != self._voice and self._library.espeak_SetVoiceByName(voice.encode()):
            raise BoostkitError(f"eSpeak NG lacks the voice {voice}. Reinstall espeakng-loader.")
        self._voice = voice

    def phones(self, word: str) -> tuple[str, ...]:
        """Return eSpeak's names for the phones of a word, without marks of stress or variant."""
        self._select(_ACCENT)
        text = ctypes.c_char_p(word.lower().encode())
        spelt = self._library.espeak_TextToPhonemes(ctypes.byref(text), _UTF8, ord(" ") << 8)
        return tuple(re.sub(r"[',%=;#2-]|_\S*|(?<=@)3", "", spelt.decode()).split())

    def say(self, words: list[str], delivery: Delivery) -> Floats:
        """Return samples at ``self.rate``."""
        self._select(f"{_ACCENT}+{delivery.voice}")
        self._library.espeak_SetParameter(_RATE, delivery.words_per_minute, 0)
        self._library.espeak_SetParameter(_PITCH, delivery.pitch, 0)
        text = " ".join(words).lower().encode()
        self._chunks.clear()
        size = ctypes.c_size_t(len(text) + 1)
        if self._library.espeak_Synth(text, size, 0, _CHARACTERS, 0, _UTF8, None, None):
            raise BoostkitError(f"eSpeak NG failed to say '{text.decode()}'.")
        return np.frombuffer(b"".join(self._chunks), np.int16).astype(np.float32)
