"""Who and when: from arguments and labels to a plan, and from outcomes to a model's evidence."""
