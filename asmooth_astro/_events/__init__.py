"""From lists of events to images of counts."""
