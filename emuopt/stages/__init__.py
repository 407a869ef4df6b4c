"""What a job and a stage are, and the stages that jobs share."""
