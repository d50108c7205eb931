"""From a model that is set up to the record of its fit, with its warnings and its reference distribution."""
