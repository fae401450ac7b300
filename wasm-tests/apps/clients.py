"""Runs a streamed tool loop through the proxy in each API, with Python's official clients.
Each is also tried with a model that has no price.

Usage: clients.py BASE_URL MODEL...
"""

import sys

import anthropic
import openai

base_url, *models = sys.argv[1:]
SCHEMA = {"type": "object", "properties": {"city": {"type": "string"}}}
QUESTION = {"role": "user", "content": "How is the weather?"}


def chat(model):
    client = openai.OpenAI(base_url=base_url, api_key="unused")
    tools = [{"type": "function", "function": {"name": "weather", "parameters": SCHEMA}}]
    messages = [QUESTION]
    while True:
        with client.chat.completions.stream(
            model=model, messages=messages, tools=tools, reasoning_effort="low"
        ) as stream:
            message = stream.get_final_completion().choices[0].message
        if not message.tool_calls:
            return message.content
        messages.append(message)
        messages += [
            {"role": "tool", "tool_call_id": call.id, "content": "Rain"}
            for call in message.tool_calls
        ]


def responses(model):
    client = openai.OpenAI(base_url=base_url, api_key="unused")
    tools = [{"type": "function", "name": "weather", "parameters": SCHEMA}]
    turn = {"input": [QUESTION]}
    while True:
        with client.responses.stream(
            model=model, tools=tools, reasoning={"effort": "low"}, **turn
        ) as stream:
            response = stream.get_final_response()
        results = [
            {"type": "function_call_output", "call_id": item.call_id, "output": "Rain"}
            for item in response.output
            if item.type == "function_call"
        ]
        if not results:
            return response.output_text
        turn = {"input": results, "previous_response_id": response.id}


def messages(model):
    client = anthropic.Anthropic(base_url=base_url.removesuffix("/v1"), api_key="unused")
    tools = [{"name": "weather", "input_schema": SCHEMA}]
    thinking = {"type": "enabled", "budget_tokens": 1024}
    turns = [QUESTION]
    while True:
        assert client.messages.count_tokens(model=model, messages=turns).input_tokens > 0
        with client.messages.stream(
            model=model, messages=turns, tools=tools, thinking=thinking, max_tokens=2000
        ) as stream:
            message = stream.get_final_message()
        if message.stop_reason != "tool_use":
            return "".join(block.text for block in message.content if block.type == "text")
        results = [
            {"type": "tool_result", "tool_use_id": block.id, "content": "Rain"}
            for block in message.content
            if block.type == "tool_use"
        ]
        turns.append({"role": "assistant", "content": message.content})
        turns.append({"role": "user", "content": results})


for loop in (chat, responses, messages):
    for name in models:
        print(loop(name))
    try:
        loop("gpt-unpriced")
    except (openai.BadRequestError, anthropic.BadRequestError) as refusal:
        print("Refused" if "gpt-unpriced" in refusal.message else refusal)
