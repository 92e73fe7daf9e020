//! Demand, worth, prices, one node's decisions and the messages between nodes. Pure: time is an argument.
