"""The channel type, its operators and its generators."""
