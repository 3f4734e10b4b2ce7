"""`lsmor doctor`."""

from dataclasses import asdict

from lsmor.cli.output import Result


def doctor() -> Result:
    """Check PETSc, MPI, the launcher and the BLAS threads.

    Start it as you start your jobs, under mpirun or srun too. The exit status is 2 if lsmor would
    refuse to run.
    """
    from lsmor.engine.diagnosis import diagnose

    diagnosis = diagnose()
    rows = []
    for finding in diagnosis.findings:
        rows.append((f"{finding.status:<8} {finding.subject}", finding.text))
        if finding.remedy:
            rows.append(("", finding.remedy))
    rows.append(("engine", diagnosis.engine))
    refused = any(finding.status == "error" for finding in diagnosis.findings)
    return Result(asdict(diagnosis), rows, status=2 if refused else 0)
