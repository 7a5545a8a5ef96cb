"""What is asked for: settings, the plan that they resolve to, and actions on a running lab."""
