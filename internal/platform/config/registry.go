package config

// Registry says how to reach the schema registry.
type Registry struct {
	URL      string `name:"registry-url" placeholder:"URL" help:"A Confluent-compatible schema registry."`
	Register bool   `name:"register-schemas" default:"true" negatable:"" help:"Register the output topics' schema at start. If off, it is looked up."`
	LongIDs  bool   `name:"registry-long-ids" help:"Commands carry Apicurio's 8-byte schema ids."`

	RegistrySecurity `embed:""`
}
