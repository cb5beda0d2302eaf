"""The compiled engine, which follows policies along paths and fits their exercise rules."""
