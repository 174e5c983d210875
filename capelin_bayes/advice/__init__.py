"""From a posterior to a quota, and to the long run."""
