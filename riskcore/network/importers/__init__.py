"""Networks from other programs' models. docs/importing.md gives the rules."""
