// Package kernel puts a plan in force on Linux, with HTB, nftables and tcx.
//
// Each shaped interface gets an HTB root qdisc with the handle 5761:, and a tree of classes for
// each link. One nftables table, inet wayleave, sets each packet's priority to its class just
// before source NAT, and tags a packet that enters a tunnel so that it keeps its class. A tcx
// program does the same for packets that bypass nftables. Nothing else is touched, and nothing is
// stored: what an earlier agent left is known by that handle and that name.
package kernel
