package protect

// EncryptedSQL is Encrypted as an SQL condition on an expression of text. It is never null.
func EncryptedSQL(stored string) string {
	return `coalesce(starts_with(` + stored + `, '` + valuePrefix + `') AND NOT starts_with(` + stored + `, '` + plaintextPrefix + `'), false)`
}
