# Error messages quote each description after the words "must be".
$schema: https://json-schema.org/draft/2020-12/schema
description: a mapping of settings
type: object
additionalProperties: false
required: [studies, job_seconds]
properties:
  study:
    description: the name of a shipped study, the path of a study file, or a list of these
    type: [string, array]
    items:
      description: the name of a shipped study, or the path of a study file
      type: string
  studies:
    description: a list of study files
    type: array
    items:
      description: the path of a study file
      type: string
  job_seconds:
    description: a positive number
    type: number
    exclusiveMinimum: 0
