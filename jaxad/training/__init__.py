"""The one training loop, and what steers it."""

from jaxad.training.constraints import constraint_guided, guided
from jaxad.training.feeds import Feed, LabelledFeed, LaneFeed, Review
from jaxad.training.history import History, recording
from jaxad.training.loop import train, train_with_history
from jaxad.training.schedule import Schedule
from jaxad.training.steps import Loss, Variables

__all__ = [
    "Feed",
    "History",
    "LabelledFeed",
    "LaneFeed",
    "Loss",
    "Review",
    "Schedule",
    "Variables",
    "constraint_guided",
    "guided",
    "recording",
    "train",
    "train_with_history",
]
