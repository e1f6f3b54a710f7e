"""`python -m synth`, for where the `synth` program is not on the path."""

from synth.cli.main import main

if __name__ == "__main__":
    main()
