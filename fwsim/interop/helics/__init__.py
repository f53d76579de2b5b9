"""The plant as a HELICS value federate."""
