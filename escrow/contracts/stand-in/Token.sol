// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity ^0.8.24;

import {Signed} from "../Signed.sol";

/// Play money with six decimals and the part of ERC-3009 that deposits use. Anyone may mint, freeze and pause.
contract Token is Signed {
    string public constant name = "Local Dollar";
    string public constant version = "1";
    uint8 public constant decimals = 6;

    bytes32 private constant RECEIVE = keccak256(
        "ReceiveWithAuthorization(address from,address to,uint256 value,uint256 validAfter,uint256 validBefore,bytes32 nonce)"
    );

    mapping(address owner => uint256) public balanceOf;
    mapping(address payer => mapping(bytes32 nonce => bool used)) public authorizationState;
    mapping(address owner => bool) public frozen;
    bool public paused;

    event Transfer(address indexed from, address indexed to, uint256 value);
    event AuthorizationUsed(address indexed authorizer, bytes32 indexed nonce);

    function mint(address to, uint256 value) external {
        balanceOf[to] += value;
        emit Transfer(address(0), to, value);
    }

    /// The issuers of real dollar tokens can do this, and an escrow's users must cope.
    function freeze(address owner, bool state) external {
        frozen[owner] = state;
    }

    function pause(bool state) external {
        paused = state;
    }

    /// The standard takes the payer's signature. Here the payer sends it itself.
    function cancelAuthorization(bytes32 nonce) external {
        authorizationState[msg.sender][nonce] = true;
    }

    function transfer(address to, uint256 value) external returns (bool) {
        move(msg.sender, to, value);
        return true;
    }

    function receiveWithAuthorization(
        address from,
        address to,
        uint256 value,
        uint256 validAfter,
        uint256 validBefore,
        bytes32 nonce,
        bytes memory signature
    ) external {
        require(msg.sender == to, "only the payee may use an authorisation");
        require(validAfter < block.timestamp && block.timestamp < validBefore, "the authorisation is out of date");
        require(!authorizationState[from][nonce], "the authorisation is used");
        bytes32 hash = digest(abi.encode(RECEIVE, from, to, value, validAfter, validBefore, nonce));
        require(signedBy(from, hash, signature), "the payer did not sign the authorisation");
        authorizationState[from][nonce] = true;
        emit AuthorizationUsed(from, nonce);
        move(from, to, value);
    }

    function move(address from, address to, uint256 value) private {
        require(!paused, "the token is paused");
        require(!frozen[from] && !frozen[to], "an address is frozen");
        require(value <= balanceOf[from], "the balance is too low");
        balanceOf[from] -= value;
        balanceOf[to] += value;
        emit Transfer(from, to, value);
    }

    function domainName() internal pure override returns (string memory, string memory) {
        return (name, version);
    }
}
