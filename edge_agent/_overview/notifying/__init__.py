"""From news to notifications, through Apprise."""
