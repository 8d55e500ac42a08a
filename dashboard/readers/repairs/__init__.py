"""From spikes as a file had them to a recording that can be trusted."""
