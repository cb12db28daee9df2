package event

// OwnActions returns the action of each kind of own event, with OwnPrefix, in no order.
func OwnActions() (actions []string) {
	for name := range kinds {
		actions = append(actions, OwnPrefix+name)
	}
	return actions
}
