package topics

import "github.com/auditsink/auditsink/internal/config"

// CleanupPolicy returns the cleanup.policy that one of our topics must have.
func CleanupPolicy(names config.Topics, topic string) string { return cleanupPolicies(names)[topic] }
