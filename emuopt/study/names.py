"""Files in the output folder that the study's processes share."""

FROZEN_STUDY = "stages/study.json"
ERROR = "logs/error.txt"
NOTICES = "logs/notices.txt"  # what the jobs have to say meanwhile, which `emuopt run` shows
