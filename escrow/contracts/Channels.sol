// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity ^0.8.24;

import {Signed} from "./Signed.sol";

/// What an escrow needs of an ERC-3009 token.
interface IToken {
    function balanceOf(address owner) external view returns (uint256);
    function transfer(address to, uint256 amount) external returns (bool);
    function receiveWithAuthorization(address, address, uint256, uint256, uint256, bytes32, bytes calldata) external;
}

/// Takes a payer's tokens by its ERC-3009 authorisation, whose nonce holds the channel, so that it funds no other.
function redeem(address payer, address to, IToken token, uint256 amount, bytes32 channel, bytes calldata data) {
    (uint256 from, uint256 until, bytes32 salt, bytes memory signature) =
        abi.decode(data, (uint256, uint256, bytes32, bytes));
    salt = keccak256(abi.encode(channel, salt));
    token.receiveWithAuthorization(payer, to, amount, from, until, salt, signature);
}

/// Payment channels with the interface of x402's `batch-settlement` escrow: deposits, payouts, refunds and
/// withdrawals. What a receiver may claim is left to the contract that builds on this one.
abstract contract Channels is Signed {
    struct Terms {
        address payer;
        address payerAuthorizer;
        address receiver;
        address receiverAuthorizer;
        IToken token;
        uint40 withdrawDelay;
        bytes32 salt;
    }

    /// Claims do not lower the balance: the payer's share is the difference.
    struct Funds {
        uint128 balance;
        uint128 totalClaimed;
    }

    struct Withdrawal {
        uint128 amount;
        uint40 initiatedAt;
    }

    struct Takings {
        uint128 totalClaimed;
        uint128 totalSettled;
    }

    bytes32 private constant TERMS = keccak256(
        "ChannelConfig(address payer,address payerAuthorizer,address receiver,address receiverAuthorizer,address token,uint40 withdrawDelay,bytes32 salt)"
    );

    mapping(bytes32 channel => Funds) public channels;
    mapping(bytes32 channel => Withdrawal) public pendingWithdrawals;
    mapping(bytes32 channel => uint256) public refundNonce;
    mapping(address receiver => mapping(IToken => Takings)) public receivers;
    bool private collecting;

    event ChannelCreated(bytes32 indexed channelId, Terms config);
    event Claimed(bytes32 indexed channelId, address indexed sender, uint128 claimAmount, uint128 newTotalClaimed);
    event Refunded(bytes32 indexed channelId, address indexed sender, uint128 amount);

    error InvalidChannel();
    error InvalidSignature();
    error DepositCollectionFailed();
    error NotAuthorizedToClaim();
    error NotAuthorizedToRefund();
    error NotAuthorizedToFinalizeWithdraw();
    error ClaimExceedsCeiling();
    error ClaimExceedsBalance();
    error WithdrawalAlreadyPending();
    error WithdrawalNotPending();
    error WithdrawAmountExceedsAvailable();
    error WithdrawDelayNotElapsed();
    error WithdrawDelayOutOfRange();

    function getChannelId(Terms calldata terms) public view returns (bytes32) {
        return digest(abi.encode(TERMS, terms));
    }

    function deposit(Terms calldata terms, uint128 amount, address collector, bytes calldata data) external {
        require(terms.receiver != address(0) && terms.receiverAuthorizer != address(0), InvalidChannel());
        require(15 minutes <= terms.withdrawDelay && terms.withdrawDelay <= 30 days, WithdrawDelayOutOfRange());
        require(amount > 0 && !collecting, DepositCollectionFailed());
        bytes32 id = getChannelId(terms);

        uint256 expected = terms.token.balanceOf(address(this)) + amount;
        collecting = true;
        collect(terms, id, amount, collector, data);
        collecting = false;
        require(terms.token.balanceOf(address(this)) == expected, DepositCollectionFailed());

        if (channels[id].balance == 0) emit ChannelCreated(id, terms);
        channels[id].balance += amount;
    }

    /// Pays a receiver all that has been claimed for it.
    function settle(address receiver, IToken token) external {
        Takings storage takings = receivers[receiver][token];
        uint128 amount = takings.totalClaimed - takings.totalSettled;
        takings.totalSettled += amount;
        if (amount > 0) require(token.transfer(receiver, amount));
    }

    function refund(Terms calldata terms, uint128 amount) external {
        require(isReceiver(terms) && amount > 0, NotAuthorizedToRefund());
        bytes32 id = getChannelId(terms);
        refundNonce[id]++;
        amount = giveBack(terms, id, amount);
        if (amount == 0) return;
        if (amount < pendingWithdrawals[id].amount) pendingWithdrawals[id].amount -= amount;
        else delete pendingWithdrawals[id];
        emit Refunded(id, msg.sender, amount);
    }

    function initiateWithdraw(Terms calldata terms, uint128 amount) external {
        require(isPayer(terms), InvalidChannel());
        bytes32 id = getChannelId(terms);
        require(pendingWithdrawals[id].initiatedAt == 0, WithdrawalAlreadyPending());
        require(0 < amount && amount <= unclaimed(id), WithdrawAmountExceedsAvailable());
        pendingWithdrawals[id] = Withdrawal(amount, uint40(block.timestamp));
    }

    /// Whatever was claimed during the delay comes out of the withdrawal.
    function finalizeWithdraw(Terms calldata terms) public virtual {
        require(isPayer(terms), NotAuthorizedToFinalizeWithdraw());
        bytes32 id = getChannelId(terms);
        Withdrawal memory pending = pendingWithdrawals[id];
        require(pending.initiatedAt != 0, WithdrawalNotPending());
        require(pending.initiatedAt + terms.withdrawDelay <= block.timestamp, WithdrawDelayNotElapsed());
        delete pendingWithdrawals[id];
        giveBack(terms, id, pending.amount);
    }

    function multicall(bytes[] calldata calls) external returns (bytes[] memory answers) {
        answers = new bytes[](calls.length);
        for (uint256 i; i < calls.length; i++) {
            (bool done, bytes memory answer) = address(this).delegatecall(calls[i]);
            if (!done) {
                assembly {
                    revert(add(answer, 32), mload(answer))
                }
            }
            answers[i] = answer;
        }
    }

    /// Brings `amount` of the payer's tokens to this contract.
    function collect(Terms calldata terms, bytes32 id, uint128 amount, address collector, bytes calldata data)
        internal
        virtual;

    /// Raises what has been claimed to `total`, which the caller has authorised. A repeated claim does nothing.
    function raiseClaim(Terms calldata terms, bytes32 id, uint128 total) internal {
        if (total <= channels[id].totalClaimed) return;
        require(total <= channels[id].balance, ClaimExceedsBalance());
        uint128 more = total - channels[id].totalClaimed;
        channels[id].totalClaimed = total;
        receivers[terms.receiver][terms.token].totalClaimed += more;
        emit Claimed(id, msg.sender, more, total);
    }

    function giveBack(Terms calldata terms, bytes32 id, uint128 most) internal returns (uint128 amount) {
        amount = least(most, unclaimed(id));
        channels[id].balance -= amount;
        if (amount > 0) require(terms.token.transfer(terms.payer, amount));
    }

    function unclaimed(bytes32 id) private view returns (uint128) {
        return channels[id].balance - channels[id].totalClaimed;
    }

    function isPayer(Terms calldata terms) internal view returns (bool) {
        return msg.sender == terms.payer || msg.sender == terms.payerAuthorizer;
    }

    function isReceiver(Terms calldata terms) internal view returns (bool) {
        return msg.sender == terms.receiver || msg.sender == terms.receiverAuthorizer;
    }

    function least(uint128 x, uint128 y) internal pure returns (uint128) {
        return x < y ? x : y;
    }
}
