"""What is wrong with a part of the process just now, in plain words."""

import logging

from streamer.support.secrets import redact

log = logging.getLogger(__name__)


class Problems(dict[str, str]):
    """Maps a topic to its problem's text.

    A problem is logged when it changes, not at each retry.
    """

    def report(self, topic: str, text: str) -> None:
        text = redact(text)
        if self.get(topic) != text:
            log.warning("%s", text)
        self[topic] = text

    def resolve(self, topic: str, news: str = "") -> None:
        if self.pop(topic, None) and news:
            log.info("%s", news)
