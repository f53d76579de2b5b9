"""Services, recharge rules and dispatch: a signal and the state of charge in, commands out."""
