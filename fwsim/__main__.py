from fwsim.cli import main

# A sweep's workers import this module too.
if __name__ == "__main__":
    main()
