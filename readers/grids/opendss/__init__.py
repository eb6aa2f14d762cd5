"""OpenDSS feeders, read by the OpenDSS engine from a script that is first made harmless."""
