"""The questions that a job can ask of a point. Each kind has a folder, behind the protocol in `protocol`."""
