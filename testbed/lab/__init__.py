"""One running lab: its processes, its control socket and its score."""
