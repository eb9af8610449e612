# Error messages quote each description after the words "must be".
$schema: https://json-schema.org/draft/2020-12/schema
description: a mapping with the keys name, seeds, n, models and methods
type: object
additionalProperties: false
required: [name, seeds]
properties:
  name:
    description: >-
      text (quote a number) of at most 60 letters, digits, spaces and the signs _ . + -,
      that starts with a letter or digit
    type: string
    pattern: '^\w[\w\u0300-\u036f .+-]*$(?!\n)'
    maxLength: 60
  seed:
    description: a whole number from 0 to 2^63 - 1
    type: integer
    minimum: 0
    maximum: 9223372036854775807
  seeds:
    description: a whole number of at least 1
    type: integer
    minimum: 1
  n: {$ref: "#/$defs/sizes"}
  models: {$ref: "#/$defs/entries"}
  methods: {$ref: "#/$defs/entries"}
  grids:
    description: a list of at least one grid
    type: array
    minItems: 1
    items:
      description: a mapping with any of the keys n, models and methods
      type: object
      additionalProperties: false
      properties:
        n: {$ref: "#/$defs/sizes"}
        models: {$ref: "#/$defs/entries"}
        methods: {$ref: "#/$defs/entries"}
  paper:
    if: {type: array}
    then: {items: {$ref: "#/$defs/exhibit"}}
    else: {$ref: "#/$defs/exhibit"}

$defs:
  axis:
    description: a value, or a list of at least one
    minItems: 1
  sizes:
    if: {type: array}
    then: {$ref: "#/$defs/axis", items: {$ref: "#/$defs/size"}}
    else: {$ref: "#/$defs/size"}
  size:
    description: a whole number from 1 to 1e12
    type: integer
    minimum: 1
    maximum: 1e12
  exhibit:
    enum: [figure1, figure2, table1, table2, variance, qq, potentials, aircraft, coverage]
  entries:
    description: 'a list of entries, each of which starts with "- name:"'
    type: array
    minItems: 1
    items:
      description: 'an entry that starts with "name:"'
      type: object
      required: [name]
      properties:
        name:
          if: {type: array}
          then: {$ref: "#/$defs/axis", items: {$ref: "#/$defs/name"}}
          else: {$ref: "#/$defs/name"}
      propertyNames:
        description: keyed by names of arguments
        type: string
        pattern: '^[^\W\d][\w-]*$(?!\n)'
      additionalProperties:
        allOf: [{$ref: "#/$defs/axis"}, {$ref: "#/$defs/value"}]
  name:
    description: a name
    type: string
  value:
    description: a number, text (quote a date), true, false, null, or a list or mapping of these
    type: [number, string, boolean, "null", array, object]
    items: {$ref: "#/$defs/value"}
    propertyNames: {description: keyed by text, type: string}
    additionalProperties: {$ref: "#/$defs/value"}
