package devstack

// The variables through which tests learn of servers that are already up.
const (
	EnvDatabaseURL  = "AUDITSINK_TEST_DATABASE_URL"
	EnvKafkaBrokers = "AUDITSINK_TEST_KAFKA_BROKERS"
	EnvRegistryURL  = "AUDITSINK_TEST_REGISTRY_URL"
)

// The variables that choose other versions for the servers that this package starts.
const (
	// EnvKafkaVersion names a version of Apache Kafka in Maven.
	EnvKafkaVersion = "AUDITSINK_TEST_KAFKA_VERSION"
	// EnvPostgresVersion names a version of embedded-postgres's binaries in npm.
	EnvPostgresVersion = "AUDITSINK_TEST_POSTGRES_VERSION"
)
