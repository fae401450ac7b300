// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity ^0.8.24;

/// Stands in for Multicall3, as far as an ARI reads through it.
contract Multicall {
    struct Read {
        address target;
        bytes data;
    }

    function aggregate(Read[] calldata reads) external view returns (uint256, bytes[] memory answers) {
        answers = new bytes[](reads.length);
        for (uint256 i; i < reads.length; i++) {
            bool done;
            (done, answers[i]) = reads[i].target.staticcall(reads[i].data);
            require(done);
        }
        return (block.number, answers);
    }
}
