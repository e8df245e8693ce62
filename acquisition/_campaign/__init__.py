"""The campaign file, and the plan that follows from it. Nothing here touches an instrument."""
