// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity ^0.8.24;

/// Typed signatures (EIP-712). The domain is worked out on each use, so that no signature outlives a fork of the chain,
/// and so that a contract can be placed at its address without running a constructor.
abstract contract Signed {
    uint256 private constant HALF_ORDER = 0x7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0;

    function domainName() internal pure virtual returns (string memory name, string memory version);

    function digest(bytes memory encodedStruct) internal view returns (bytes32) {
        (string memory name, string memory version) = domainName();
        bytes memory domain = abi.encode(
            keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"),
            keccak256(bytes(name)),
            keccak256(bytes(version)),
            block.chainid,
            address(this)
        );
        return keccak256(bytes.concat(hex"1901", keccak256(domain), keccak256(encodedStruct)));
    }

    /// Takes 65 bytes with a low `s`, and nothing else.
    function signedBy(address signer, bytes32 hash, bytes memory signature) internal pure returns (bool) {
        if (signature.length != 65 || signer == address(0)) return false;
        (bytes32 r, bytes32 s) = abi.decode(signature, (bytes32, bytes32));
        return uint256(s) <= HALF_ORDER && ecrecover(hash, uint8(signature[64]), r, s) == signer;
    }
}
