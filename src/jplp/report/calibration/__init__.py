"""The pages of recovery and SBC studies."""
