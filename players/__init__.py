"""The players: our own with its ABRs, and the tap that measures other people's."""
