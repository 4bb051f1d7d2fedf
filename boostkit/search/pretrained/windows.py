"""Packing utterances into the windows of 30 seconds that Whisper recognises."""

from collections.abc import Sequence

WINDOW_SECONDS = 30.0
GAP_SECONDS = 0.3  # of silence between two utterances in a window


def pack_windows(seconds: Sequence[float]) -> list[list[int]]:
    """Put each utterance, the longest first, in the first window that has room for it.

    >>> pack_windows([10, 25, 4, 12])
    [[1, 2], [0, 3]]
    """
    windows: list[list[int]] = []
    room: list[float] = []
    for number in sorted(range(len(seconds)), key=lambda n: -seconds[n]):
        fitting = next((w for w, left in enumerate(room) if seconds[number] <= left), len(room))
        if fitting == len(room):
            windows.append([])
            room.append(WINDOW_SECONDS)
        windows[fitting].append(number)
        room[fitting] -= seconds[number] + GAP_SECONDS
    return [sorted(window) for window in windows]
