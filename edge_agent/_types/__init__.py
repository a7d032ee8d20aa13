"""What every package passes around: frames, events, lines, settings and views."""
