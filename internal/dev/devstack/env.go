package devstack

// The variables through which tests learn of servers that are already up.
const (
	EnvDatabaseURL  = "AUDITSINK_TEST_DATABASE_URL"
	EnvKafkaBrokers = "AUDITSINK_TEST_KAFKA_BROKERS"
	EnvRegistryURL  = "AUDITSINK_TEST_REGISTRY_URL"
)
