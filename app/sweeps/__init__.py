"""Many runs over a grid of scenario keys and seeds: their study, workers, record and statistics."""
