"""From a model and its costs to the best policy of inspection, repair and replacement."""
