// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity ^0.8.24;

/// The verifier of Groth, "On the Size of Pairing-based Non-interactive Arguments", on the precompiles for BN254.
/// Those refuse a point that is not in its group.
library Groth16 {
    /// The order of the groups, and of the field of their coordinates.
    uint256 private constant R = 21888242871839275222246405745257275088548364400416034343698204186575808495617;
    uint256 private constant P = 21888242871839275222246405745257275088696311157297823662689037894645226208583;

    /// A verifying key is α, β, γ and δ in 14 words, and then a point for the constant and for each input.
    uint256 private constant POINTS_AT = 14;

    /// Whether e(A, B) = e(α, β) · e(Σ inputᵢ · pointᵢ, γ) · e(C, δ), where `proof` is A, B and C.
    function verify(uint256[] calldata key, uint256[8] calldata proof, uint256[] memory inputs)
        internal
        view
        returns (bool)
    {
        if (key.length != POINTS_AT + 2 + 2 * inputs.length || proof[1] >= P) return false;
        // The sum so far, and after it the next point with its scalar.
        uint256[5] memory sum = [key[POINTS_AT], key[POINTS_AT + 1], 0, 0, 0];
        for (uint256 i; i < inputs.length; i++) {
            // An input that wrapped around would be a second name for another.
            if (inputs[i] >= R) return false;
            if (inputs[i] == 0) continue;
            (sum[2], sum[3], sum[4]) = (key[POINTS_AT + 2 + 2 * i], key[POINTS_AT + 3 + 2 * i], inputs[i]);
            bool added;
            assembly {
                added := staticcall(gas(), 7, add(sum, 64), 96, add(sum, 64), 64)
                added := and(added, staticcall(gas(), 6, sum, 128, sum, 64))
            }
            if (!added) return false;
        }
        bytes memory pairs = abi.encodePacked(proof[0], (P - proof[1]) % P, proof[2], proof[3], proof[4], proof[5]);
        pairs = abi.encodePacked(pairs, key[:6], sum[0], sum[1], key[6:10]);
        pairs = abi.encodePacked(pairs, proof[6], proof[7], key[10:14]);
        (bool done, bytes memory isOne) = address(8).staticcall(pairs);
        return done && isOne.length == 32 && abi.decode(isOne, (bool));
    }
}
