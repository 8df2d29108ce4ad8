"""Ways to spoil a stream. Each maker gives a function of one step's frames and whether it is on."""

_NOISE = (
    "",
    "not JSON",
    "null",
    "[" * 5000,
    '{"stream":"btcusdt@mystery","data":{"e":"mystery"}}',
    '{"stream":"btcusdt@aggTrade","data":{"e":"aggTrade","s":"BTCUSDT","a":1,"p":"nan"}}',
    '[{"ev":"LULD","T":"AAPL"}]',
    '[{"ev":"T","sym":"AAPL","p":-1,"s":5,"t":1738690000000}]',
    '[{"ev":"T","sym":"AAPL","p":1,"s":5,"t":4102444800000}]',
    '[{"ev":"status","status":"news","message":"<b>hello</b>"}]',
    '[{"T":"b","S":"AAPL","o":-1,"h":1,"l":1,"c":1,"v":5,"vw":1,"t":"2025-02-04T17:00:00Z"}]',
    '[{"T":"b","S":"AAPL","o":1,"h":1,"l":1,"c":1,"v":5,"vw":1,"t":"2100-01-01T00:00:00Z"}]',
)
_SHARE = 0.1


def duplicate(rng):
    def spoil(frames, on):
        repeats = [frame for frame in frames if on and rng.random() < 5 * _SHARE]
        return frames + repeats

    return spoil


def delay(rng):
    """Some frames are overtaken by those of the next step."""
    held = []

    def spoil(frames, on):
        overdue, prompt = held.copy(), []
        held.clear()
        for frame in frames:
            (held if on and rng.random() < _SHARE else prompt).append(frame)
        return prompt + overdue

    return spoil


def garble(rng):
    """Some frames are cut short, which loses their trades, and noise comes between others."""

    def spoil(frames, on):
        spoiled = []
        for frame in frames:
            spoiled.append(frame[: len(frame) // 2] if on and rng.random() < _SHARE else frame)
            spoiled += [rng.choice(_NOISE)] * (on and rng.random() < _SHARE)
        return spoiled

    return spoil
