"""Matrix files, case files and exports."""
