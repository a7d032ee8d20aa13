"""What a daemon needs of its machine: a log, a lock, signals, sockets and systemd. The overview shares it."""
