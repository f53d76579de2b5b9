"""The signal, the service and all units of a scenario as one component, and the slots that it gives out."""
